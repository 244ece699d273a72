//! Base122, as sealed SDKs write TURN user names. The published crate indexes out of bounds on some input, and
//! user names arrive unauthenticated.
//!
//! Seven bits go in each byte. Six values that are awkward in text merge with the next seven bits into one
//! two-byte UTF-8 character.

const ESCAPED: [u8; 6] = [0, 10, 13, 34, 38, 92];
/// In place of an index into [`ESCAPED`]: the escaped value was the last, and is the character's own seven bits.
const LAST: u8 = 7;

pub(crate) fn encode(bytes: &[u8]) -> String {
    let mut groups = (0..(bytes.len() * 8).div_ceil(7)).map(|group| {
        let (at, shift) = (group * 7 / 8, group * 7 % 8);
        let pair = u16::from_be_bytes([bytes[at], bytes.get(at + 1).copied().unwrap_or(0)]);
        (pair << shift >> 9) as u8
    });
    let mut text = String::new();
    while let Some(group) = groups.next() {
        let Some(index) = ESCAPED.iter().position(|&escaped| escaped == group) else {
            text.push(group.into());
            continue;
        };
        let (index, next) = groups
            .next()
            .map_or((LAST, group), |next| (index as u8, next));
        text.extend(char::from_u32(
            u32::from(index) << 8 | 0x80 | u32::from(next),
        ));
    }
    text
}

/// `None` if `text` is not base122.
pub(crate) fn decode(text: &str) -> Option<Vec<u8>> {
    let mut bytes = Vec::with_capacity(text.len());
    let (mut pending, mut bits) = (0u16, 0);
    let mut push = |group: u8| {
        (pending, bits) = (pending << 7 | u16::from(group), bits + 7);
        if bits >= 8 {
            bits -= 8;
            bytes.push((pending >> bits) as u8);
        }
    };
    for character in text.chars() {
        let [index, low] = u16::try_from(character).ok()?.to_be_bytes();
        match (index, low & 0x80 != 0) {
            (0, false) | (LAST, true) => {}
            (_, true) => push(*ESCAPED.get(usize::from(index))?),
            (_, false) => return None,
        }
        push(low & 0x7f);
    }
    Some(bytes)
}

#[cfg(test)]
mod tests {
    use proptest::{collection::vec, prelude::*, test_runner::RngSeed};

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

        #[test]
        fn bytes_survive(bytes in vec(prop_oneof![Just(0), any::<u8>()], 0..64)) {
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
