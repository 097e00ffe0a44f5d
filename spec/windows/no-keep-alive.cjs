// Wine 8 lacks the socket options with which libuv times TCP keep-alive, and then fails `connect`.
const net = require('node:net');

const { connect } = net.Socket.prototype;
net.Socket.prototype.connect = function (...args) {
  const socket = connect.apply(this, args);
  if (this._handle) this._handle.setKeepAlive = () => 0;
  return socket;
};
net.Socket.prototype.setKeepAlive = function () {
  return this;
};
