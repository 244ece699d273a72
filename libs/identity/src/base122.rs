//! Base122, the encoding in which sealed SDKs write TURN user names.
//!
//! The input is cut into groups of seven bits, and most groups become one ASCII character. Six
//! values are awkward in text. Such a group is escaped: it merges with the group after it into one
//! two-byte UTF-8 character, whose code point has the bits `iii1ggggggg`. There `iii` says which
//! value was escaped, and `ggggggg` is the group after it.
//!
//! The published base122 crate is not used, because it indexes out of bounds on some input, and
//! user names arrive unauthenticated.

/// The values that are escaped: NUL, line feed, carriage return, `"`, `&` and `\`.
const ESCAPED: [u8; 6] = [0, 10, 13, 34, 38, 92];

/// Stands in for an index into [`ESCAPED`] when no group follows the escaped one. The character's
/// low seven bits are then the escaped value itself.
const LAST_GROUP: u8 = 7;

/// The bit that is set in the code point of every escape character.
const ESCAPE_BIT: u8 = 0x80;

/// Encodes `bytes`. The last group is padded with zero bits.
pub(crate) fn encode(bytes: &[u8]) -> String {
    let group_count = (bytes.len() * 8).div_ceil(7);
    let mut groups = (0..group_count).map(|index| group_at(bytes, index));

    let mut text = String::new();
    while let Some(group) = groups.next() {
        let Some(index) = ESCAPED.iter().position(|&escaped| escaped == group) else {
            text.push(char::from(group));
            continue;
        };
        let character = match groups.next() {
            Some(next_group) => escape_character(index as u8, next_group),
            None => escape_character(LAST_GROUP, group),
        };
        text.extend(character);
    }
    text
}

/// The group of seven bits that starts at bit `7 * index`.
fn group_at(bytes: &[u8], index: usize) -> u8 {
    let first_bit = index * 7;
    let first_byte = bytes[first_bit / 8];
    let second_byte = bytes.get(first_bit / 8 + 1).copied().unwrap_or(0);

    let window = u16::from_be_bytes([first_byte, second_byte]);
    let aligned = window << (first_bit % 8);
    (aligned >> 9) as u8
}

/// Builds an escape character. Every code point of eleven bits is valid, so this is never `None`.
fn escape_character(index: u8, group: u8) -> Option<char> {
    let code_point = u16::from_be_bytes([index, ESCAPE_BIT | group]);
    char::from_u32(code_point.into())
}

/// Decodes `text`. Returns `None` if it holds a character outside the alphabet.
pub(crate) fn decode(text: &str) -> Option<Vec<u8>> {
    let mut output = GroupJoiner::with_capacity(text.len());
    for character in text.chars() {
        let code_point = u16::try_from(character).ok()?;
        let [index, low_byte] = code_point.to_be_bytes();

        let is_escape = low_byte & ESCAPE_BIT != 0;
        if !is_escape && index != 0 {
            return None;
        }
        if is_escape && index != LAST_GROUP {
            let escaped = ESCAPED.get(usize::from(index))?;
            output.push(*escaped);
        }
        output.push(low_byte & !ESCAPE_BIT);
    }
    Some(output.bytes)
}

/// Joins groups of seven bits into bytes. Bits that are left over at the end are padding.
struct GroupJoiner {
    bytes: Vec<u8>,
    /// The lowest `pending_bits` bits of this have not been written to `bytes` yet.
    pending: u16,
    pending_bits: u32,
}

impl GroupJoiner {
    fn with_capacity(bytes: usize) -> Self {
        Self {
            bytes: Vec::with_capacity(bytes),
            pending: 0,
            pending_bits: 0,
        }
    }

    fn push(&mut self, group: u8) {
        self.pending = (self.pending << 7) | u16::from(group);
        self.pending_bits += 7;

        if self.pending_bits >= 8 {
            self.pending_bits -= 8;
            self.bytes.push((self.pending >> self.pending_bits) as u8);
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::{collection::vec, prelude::*, test_runner::RngSeed};

    use super::*;

    fn repeatable() -> ProptestConfig {
        ProptestConfig {
            rng_seed: RngSeed::Fixed(1),
            ..ProptestConfig::default()
        }
    }

    /// Bytes of which half are zero, so that many groups need escaping.
    fn bytes_with_many_zeros() -> impl Strategy<Value = Vec<u8>> {
        vec(prop_oneof![Just(0), any::<u8>()], 0..64)
    }

    proptest! {
        #![proptest_config(repeatable())]

        #[test]
        fn bytes_survive_encoding_and_decoding(bytes in bytes_with_many_zeros()) {
            prop_assert_eq!(decode(&encode(&bytes)), Some(bytes));
        }
    }

    #[test]
    fn characters_outside_the_alphabet_are_refused() {
        for text in ["\u{600}", "\u{680}", "\u{100}", "\u{880}", "€", "🦀"] {
            assert_eq!(decode(text), None, "{text}");
        }
    }
}
