"""`ip` and `coded` where the routes are decisions too: under a limit on the links, or for the least delay.

These words are used throughout:

    pair     a station and a source, numbered station x (K + 1) + source
    arc      one direction of a link that has a limit
    toll     the Lagrange multiplier of an arc's limit: a cost for each byte that crosses it
    flows    the routing X, as a sparse matrix with a row for each item and a column for each pair
"""
