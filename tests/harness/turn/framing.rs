//! The two kinds of frame that a TURN server sends: STUN messages and ChannelData.
//!
//! Both begin with two bytes that tell their kind and two that give the length of their body.
//! See RFC 8656, section 12.

/// The number of the one channel that a test's client binds. It is the lowest that TURN allows.
pub const CHANNEL: u16 = 0x4000;

/// How many bytes at the start of a frame tell its kind and its length.
pub(super) const PREFIX_BYTES: usize = 4;

const STUN_HEADER_BYTES: usize = 20;
const CHANNEL_DATA_HEADER_BYTES: usize = 4;

/// On a stream, every frame is padded to a multiple of this.
const ALIGNMENT_BYTES: usize = 4;

/// Wraps `payload` in a padded ChannelData frame for [`CHANNEL`].
pub fn channel_data(payload: &[u8]) -> Vec<u8> {
    let length = payload.len() as u16;

    let mut frame = Vec::new();
    frame.extend(CHANNEL.to_be_bytes());
    frame.extend(length.to_be_bytes());
    frame.extend(payload);
    frame.resize(frame.len().next_multiple_of(ALIGNMENT_BYTES), 0);
    frame
}

/// The payload of a ChannelData frame, without its header and padding.
pub(super) fn channel_data_payload(frame: &[u8]) -> &[u8] {
    let body = &frame[CHANNEL_DATA_HEADER_BYTES..];
    &body[..body_length(frame)]
}

/// How many bytes the frame that begins with `prefix` takes up on a stream.
pub(super) fn length_on_stream(prefix: &[u8]) -> usize {
    let kind = u16::from_be_bytes([prefix[0], prefix[1]]);
    let header_bytes = if kind < CHANNEL {
        STUN_HEADER_BYTES
    } else {
        CHANNEL_DATA_HEADER_BYTES
    };
    header_bytes + body_length(prefix).next_multiple_of(ALIGNMENT_BYTES)
}

/// The bytes of a STUN message that hold its transaction id, or `None` if the frame is too short.
pub(super) fn transaction_id(frame: &[u8]) -> Option<&[u8]> {
    frame.get(8..STUN_HEADER_BYTES)
}

fn body_length(frame: &[u8]) -> usize {
    usize::from(u16::from_be_bytes([frame[2], frame[3]]))
}
