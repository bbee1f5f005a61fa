//! Text from outside, made fit for a message.

/// Longer than any name, address or path that is meant as one.
const MAX_QUOTED_CHARS: usize = 256;
/// What is kept at each end of a message that is still too long.
const END_CHARS: usize = 1000;

/// Escapes control characters, so that text from outside stays on its line and cannot drive a terminal.
pub fn printable(text: &str) -> String {
    let mut escaped = String::with_capacity(text.len());
    for c in text.chars() {
        if c.is_control() {
            escaped.extend(c.escape_default());
        } else {
            escaped.push(c);
        }
    }
    escaped
}

/// Keeps only the start of each quotation, and of each word outside one.
///
/// It works on the finished message, since parsers that are not ours quote their input too.
#[doc(hidden)]
pub fn abridged(message: &str) -> String {
    let mut kept = String::new();
    let (mut quote, mut length, mut is_escaped) = (None, 0, false);
    for c in message.chars() {
        let ends = match quote {
            Some(quote) => c == quote && !is_escaped,
            // An apostrophe inside a word opens nothing.
            None => c == ' ' || c == '"' || c == '`' || (c == '\'' && length == 0),
        };
        is_escaped = quote == Some('"') && c == '\\' && !is_escaped;
        if ends {
            quote = Some(c).filter(|&c| quote.is_none() && c != ' ');
        }
        length = if ends { 0 } else { length + 1 };
        if length <= MAX_QUOTED_CHARS {
            kept.push(c);
        } else if length == MAX_QUOTED_CHARS + 1 {
            kept.push_str("...");
        }
    }
    // Such as a value that holds quotation marks of its own.
    let starts = || kept.char_indices().map(|(at, _)| at);
    match (starts().nth(END_CHARS), starts().nth_back(END_CHARS)) {
        (Some(head), Some(tail)) if head < tail => {
            format!("{} ... {}", &kept[..head], &kept[tail..])
        }
        _ => kept,
    }
}
