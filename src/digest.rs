//! Fingerprints of settings and stored work.

use std::io::{self, BufRead};

use sha2::{Digest, Sha256};

/// The SHA-256 of `bytes`, in hexadecimal.
pub(crate) fn digest(bytes: impl AsRef<[u8]>) -> String {
    hexadecimal(&Sha256::digest(bytes))
}

/// The same for all that `reader` has. A table of trials may be too large to hold.
pub(crate) fn digest_stream(mut reader: impl BufRead) -> io::Result<String> {
    let mut hasher = Sha256::new();
    loop {
        let piece = reader.fill_buf()?;
        let count = piece.len();
        if count == 0 {
            return Ok(hexadecimal(&hasher.finalize()));
        }
        hasher.update(piece);
        reader.consume(count);
    }
}

fn hexadecimal(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}
