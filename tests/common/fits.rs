//! FITS headers, written without the library that reads them.

/// From `cards` such as `NAXIS=0 END`, with spaces between them.
pub fn header(cards: &str) -> Vec<u8> {
    let card = |card: &str| match card.split_once('=') {
        Some((key, text)) if text.starts_with('\'') => format!("{key:8}= {text:70}"),
        Some((key, value)) => format!("{key:8}= {value:>20}{:50}", ""),
        None => format!("{card:80}"),
    };
    format!("{:2880}", cards.split(' ').map(card).collect::<String>()).into_bytes()
}
