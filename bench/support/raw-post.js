import { connect } from 'node:net';

/** Sends `bytes` of a body of `length` bytes on a new connection, and gives the status. */
export function post(port, bytes, length = bytes.length, disconnect = false) {
  const socket = connect(port, '127.0.0.1').on('error', () => {});
  socket.write(`POST / HTTP/1.1\r\nHost: bench\r\nContent-Length: ${length}\r\n\r\n`);
  socket.write(bytes, () => disconnect && socket.destroy());
  let status;
  socket.once('data', (answer) => {
    status = Number(answer.toString().split(' ')[1]);
    socket.destroy();
  });
  return new Promise((resolve) => socket.on('close', () => resolve(status)));
}
