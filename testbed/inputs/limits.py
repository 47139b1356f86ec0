"""How much input is accepted. Each limit lies above real use, and keeps a wrong file from filling memory."""

DOCUMENT_BYTES = 256_000_000  # a file that is parsed whole, once decompressed
STREAM_BYTES = 100_000_000_000  # a file that is read line by line, once decompressed
EXPANSION = 2_000  # decompressed bytes for each compressed one, checked past DOCUMENT_BYTES
LINE_CHARACTERS = 1_000_000
BLANK_CHARACTERS = 10_000_000  # of empty lines in a row
LABEL_CHARACTERS = 1_000  # of a node
NODES = 15_000  # distances are a dense matrix
LINKS = 500_000
LINK_HOPS = 1_000_000
SITES = 5_000_000  # rows of coordinates to take the nearest from
STATIONS = 5_000
ITEMS = 20_000_000
CLIENTS = 20_000_000
RATES = 250_000_000  # stations x items: rates are a dense array of 8-byte numbers
REQUESTS = 200_000_000
ITEM_BYTES = 10**13
CAPACITY_BYTES = 10**18
