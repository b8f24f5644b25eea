//! The reference against known answers, and the fast backends against the reference.

mod backends;
mod known_answers;
