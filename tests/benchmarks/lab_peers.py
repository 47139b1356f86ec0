"""What the lab is measured against. Started by tests.benchmarks.lab, on the lab's own hosts."""

import http.server
import json
import os
import select
import socket
import sys

PORT = 81


def bare_server():
    """Reads a size and sends that many bytes. No HTTP, no store, no log."""
    filler, poll, sending = memoryview(os.urandom(1 << 18)), select.epoll(), {}
    listener = socket.create_server(("", PORT), backlog=4096)
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_DEFER_ACCEPT, 1)
    poll.register(listener, select.EPOLLIN)
    print("ready", flush=True)
    while True:
        for descriptor, _ in poll.poll():
            if descriptor == listener.fileno():
                connection = listener.accept()[0]
                left = int(connection.recv(64))
                connection.setblocking(False)
            else:
                connection, left = sending.pop(descriptor)
                poll.unregister(connection)
            if left := left - connection.send(filler[:left], socket.MSG_MORE):
                sending[connection.fileno()] = connection, left
                poll.register(connection, select.EPOLLOUT)
            else:
                connection.close()


def bare_clients(lanes, new_socket):
    """One request in flight for each lane of (address, size). Bodies are counted, and not checked."""
    buffer, poll, flying = bytearray(1 << 18), select.epoll(), {}

    def send_next(station, lane):
        if request := next(lane, None):
            connection = new_socket(station)
            connection.connect_ex((request[0], PORT))
            flying[connection.fileno()] = [connection, station, lane, request[1]]
            poll.register(connection, select.EPOLLOUT)

    for station, lane in enumerate(lanes):
        send_next(station, iter(lane))
    while flying:
        events = poll.poll(30)
        assert events, "the bare transfers stalled"
        for descriptor, event in events:
            connection, station, lane, left = state = flying[descriptor]
            if event & select.EPOLLOUT:
                connection.send(b"%d" % left)
                poll.modify(connection, select.EPOLLIN)
                continue
            state[3] -= (received := connection.recv_into(buffer))
            assert received
            if not state[3]:
                del flying[descriptor]
                connection.close()
                send_next(station, lane)


def stock_server():
    class Handler(http.server.BaseHTTPRequestHandler):
        def do_GET(self):
            body = bytes(int(self.path[1:]))
            self.send_response(200)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, *ignored):
            pass

    http.server.ThreadingHTTPServer.request_queue_size = 128
    socket.getfqdn = str  # there is no name server to wait for
    server = http.server.ThreadingHTTPServer(("", PORT), Handler)
    print("ready", flush=True)
    server.serve_forever()


def stock_client():
    import requests

    session = requests.Session()
    session.trust_env = False
    print("ready", flush=True)
    for address, size in json.load(sys.stdin):
        assert len(session.get(f"http://{address}:{PORT}/{size}", timeout=60).content) == size


def plain_controller():
    """The lab's controller, but building and sending a message object for every rule."""
    from controller import __main__, app, messages

    def one_object(port, address, mac, cookie):
        return messages.redirect_message(
            port, address and socket.inet_ntoa(address.to_bytes(4, "big")), mac, cookie
        )

    messages._redirect, app._BATCH = one_object, 1
    sys.argv[1:] = [os.environ["CELLCACHE_ROUTES"]]
    __main__.main()


if __name__ == "__main__":
    globals()[sys.argv[1]]()
