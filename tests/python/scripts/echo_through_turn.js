// This script runs in Chromium for test_browser_relay.py. It registers an actor, and uses the
// actor's TURN credential to echo messages between two peer connections that may only relay.

const MESSAGE_COUNT = 200;
const MESSAGE_LENGTH = 5001;
const ECHO_TIMEOUT_MS = 60_000;
const POLL_INTERVAL_MS = 20;

// This pattern finds the TURN credential in a protobuf RegisterResponse, so that the page needs no
// decoder. The username is an expiry time and the actor's id. The two bytes after it are the tag
// and the length of the password, which has 28 characters.
const TURN_CREDENTIAL = /(\d{10}:[0-9a-f]+@2\/a:b:1)\x12\x1c(.{28})/;

/**
 * Registers an actor, and returns the TURN server with that actor's credential.
 * @param {string} aisUrl
 * @param {number[]} registerRequest The bytes of a protobuf RegisterRequest.
 * @param {string} turnUrl
 * @returns {Promise<RTCIceServer>}
 */
async function register(aisUrl, registerRequest, turnUrl) {
  const response = await fetch(`${aisUrl}/register`, {
    method: "POST",
    headers: { "content-type": "application/x-protobuf" },
    body: new Uint8Array(registerRequest),
  });
  const bytes = await response.arrayBuffer();
  const text = new TextDecoder("latin1").decode(bytes);

  const [, username, credential] = text.match(TURN_CREDENTIAL);
  return { urls: turnUrl, username, credential };
}

/**
 * Resolves after a delay.
 * @param {number} milliseconds
 * @returns {Promise<void>}
 */
function sleep(milliseconds) {
  return new Promise((resolve) => setTimeout(resolve, milliseconds));
}

/**
 * Hands one peer's offer or answer to the other, once it holds all its candidates.
 * @param {RTCPeerConnection} sender
 * @param {RTCPeerConnection} receiver
 * @returns {Promise<void>}
 */
async function sendDescription(sender, receiver) {
  await sender.setLocalDescription();
  while (sender.iceGatheringState !== "complete") {
    await sleep(POLL_INTERVAL_MS);
  }
  await receiver.setRemoteDescription(sender.localDescription);
}

/**
 * Sends every message of a new data channel straight back.
 * @param {RTCDataChannelEvent} event
 * @returns {void}
 */
function echoChannel({ channel }) {
  channel.onmessage = (message) => channel.send(message.data);
}

/**
 * Sends the messages when the channel opens, and resolves once as many have come back.
 * @param {RTCDataChannel} channel
 * @param {string[]} messages
 * @returns {Promise<string[]>} The messages that came back, in order.
 */
function sendAndCollect(channel, messages) {
  channel.onopen = () => {
    for (const message of messages) {
      channel.send(message);
    }
  };

  const echoes = [];
  return new Promise((resolve) => {
    channel.onmessage = (message) => {
      echoes.push(message.data);
      if (echoes.length === messages.length) {
        resolve(echoes);
      }
    };
  });
}

/**
 * Connects the two peers, and has the callee echo the caller's messages.
 * @param {RTCPeerConnection} caller
 * @param {RTCPeerConnection} callee
 * @param {string[]} messages
 * @returns {Promise<string[]>} The messages that came back, in order.
 */
async function exchange(caller, callee, messages) {
  callee.ondatachannel = echoChannel;
  const channel = caller.createDataChannel("echo");
  const echoes = sendAndCollect(channel, messages);

  await sendDescription(caller, callee);
  await sendDescription(callee, caller);
  return echoes;
}

/**
 * Rejects when the time for the exchange is over.
 * @returns {Promise<never>}
 */
async function failAfterTimeout() {
  await sleep(ECHO_TIMEOUT_MS);
  throw new Error("no echo");
}

/**
 * Returns the statistics of the local candidate over which a peer is connected.
 * @param {RTCPeerConnection} peer
 * @returns {Promise<{candidateType: string, relayProtocol: string}>}
 */
async function selectedCandidate(peer) {
  const stats = await peer.getStats();
  const entries = [...stats.values()];
  const transport = entries.find((entry) => entry.type === "transport");
  const pair = stats.get(transport.selectedCandidatePairId);
  return stats.get(pair.localCandidateId);
}

/**
 * Runs the exchange, and reports whether the messages came back and which way they went.
 * @param {{aisUrl: string, registerRequest: number[], turnUrl: string}} options
 * @returns {Promise<{echoedIntact: boolean, candidateType: string, relayProtocol: string}>}
 */
async function main({ aisUrl, registerRequest, turnUrl }) {
  const turnServer = await register(aisUrl, registerRequest, turnUrl);
  const configuration = { iceTransportPolicy: "relay", iceServers: [turnServer] };
  const caller = new RTCPeerConnection(configuration);
  const callee = new RTCPeerConnection(configuration);

  const messages = [];
  for (let number = 0; number < MESSAGE_COUNT; number += 1) {
    messages.push(String(number).padEnd(MESSAGE_LENGTH, "."));
  }
  const echoes = await Promise.race([exchange(caller, callee, messages), failAfterTimeout()]);

  const candidate = await selectedCandidate(caller);
  return {
    echoedIntact: echoes.join() === messages.join(),
    candidateType: candidate.candidateType,
    relayProtocol: candidate.relayProtocol,
  };
}
