"""A loopback relay that can be cut, slowed or filtered, in front of a server that stays sound."""

import socket
import threading
import time
from contextlib import suppress


class Relay:
    def __init__(self, target_port):
        self._target, self._open = ("127.0.0.1", target_port), set()
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.port, self.connected = self._listener.getsockname()[1], True
        # Of what clients send: the bytes a second in all, and what is answered with 501.
        self.rate, self.refused, self._sending = None, None, threading.Lock()
        threading.Thread(target=self._accept, daemon=True).start()

    def _accept(self):
        with suppress(OSError):
            while True:
                threading.Thread(
                    target=self._serve, args=[self._listener.accept()[0]], daemon=True
                ).start()

    def _serve(self, client):
        with client, socket.create_connection(self._target) as server:
            if self.connected:
                self._open |= {client, server}
                back = threading.Thread(target=self._pump, args=[server, client], daemon=True)
                back.start()
                self._pump(client, server, self._admit)
                back.join()
                self._open -= {client, server}

    def _admit(self, client, data):
        if self.refused and self.refused.match(data):
            client.sendall(b"HTTP/1.1 501 No\r\nContent-Length: 0\r\nConnection: close\r\n\r\n")
            return False
        if self.rate:
            with self._sending:
                time.sleep(len(data) / self.rate)
        return True

    @staticmethod
    def _pump(source, sink, admit=lambda *_: True):
        with suppress(OSError):
            while (data := source.recv(65536)) and admit(source, data):
                sink.sendall(data)
        with suppress(OSError):
            sink.shutdown(socket.SHUT_RDWR)

    def cut(self):
        self.connected = False
        for each in list(self._open):
            with suppress(OSError):
                each.shutdown(socket.SHUT_RDWR)

    def close(self):
        self.cut()
        self._listener.shutdown(socket.SHUT_RDWR)
        self._listener.close()
