//! Quoting a rule in a message.

/// A rule's text can run to thousands of characters.
const MAX_QUOTED_CHARS: usize = 200;

/// As much of `text` as a message quotes.
pub fn shortened(text: &str) -> String {
    match text.char_indices().nth(MAX_QUOTED_CHARS) {
        Some((end, _)) => format!("{}...", &text[..end]),
        None => text.to_owned(),
    }
}
