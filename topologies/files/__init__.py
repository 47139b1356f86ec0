"""How every input file is opened, decoded and parsed. Shared by all readers."""
