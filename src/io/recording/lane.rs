//! Everything that the files hold under one name. Frames are joined only once they are read, so
//! a channel that no search uses costs no index, and its faults stop nothing.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::{Mutex, OnceLock};

use super::track::{Grid, Track};
use crate::io::gwf::FrameChannel;
use crate::io::series::calibration::Calibration;
use crate::io::series::masks::Role;
use crate::io::series::store::{Caches, Piece};
use crate::threads::lock;
use crate::{Error, GpsTime, Result, Span};

#[derive(Default)]
pub(super) struct Supply {
    pub pieces: Vec<Piece>,
    pub frames: Vec<FrameChannel>,
}

pub(super) struct Lane {
    pub name: String,
    pub role: Role,
    pub grid: Grid,
    /// That of the earliest piece.
    pub calibration: Calibration,
    supply: Supply,
    track: OnceLock<Track>,
    joining: Mutex<()>,
}

impl Supply {
    /// `self` by name, in any letter case.
    pub(super) fn by_name(self) -> Vec<Self> {
        let mut groups: BTreeMap<String, Self> = BTreeMap::new();
        for piece in self.pieces {
            let key = piece.name.to_ascii_uppercase();
            groups.entry(key).or_default().pieces.push(piece);
        }
        for channel in self.frames {
            let key = channel.name().to_ascii_uppercase();
            groups.entry(key).or_default().frames.push(channel);
        }
        groups.into_values().collect()
    }

    /// The name of one group from [`Self::by_name`].
    pub(super) fn name(&self) -> &str {
        let earliest = self.pieces.iter().min_by_key(|piece| piece.start);
        earliest.map_or_else(|| self.frames[0].name(), |piece| &piece.name)
    }

    /// One lane for each role: masks of one name may number their bits differently.
    pub(super) fn lanes(self) -> Result<Vec<Lane>> {
        let name = self.name().to_owned();
        let mut roles: BTreeMap<Role, (Self, Vec<Piece>)> = BTreeMap::new();
        for piece in self.pieces {
            let (supply, ends) = roles.entry(piece.role).or_default();
            ends.push(piece.clone());
            supply.pieces.push(piece);
        }
        for channel in self.frames {
            let found = channel.ends()?;
            if let Some(first) = found.first() {
                let (supply, ends) = roles.entry(first.role).or_default();
                ends.extend(found);
                supply.frames.push(channel);
            }
        }
        let lane = |(role, (supply, mut ends)): (Role, (Self, Vec<Piece>))| {
            ends.sort_by_key(|piece| piece.start);
            Ok(Lane {
                name: name.clone(),
                role,
                grid: Grid::covering(&ends)?,
                calibration: ends[0].calibration.clone(),
                supply,
                track: OnceLock::new(),
                joining: Mutex::new(()),
            })
        };
        roles.into_iter().map(lane).collect()
    }
}

impl Lane {
    pub(super) fn track(&self, caches: &Caches) -> Result<&Track> {
        if let Some(track) = self.track.get() {
            return Ok(track);
        }
        let _one_at_a_time = lock(&self.joining);
        if let Some(track) = self.track.get() {
            return Ok(track);
        }
        let mut pieces = self.supply.pieces.clone();
        for channel in &self.supply.frames {
            pieces.extend(channel.pieces()?);
        }
        let track = Track::join(pieces, &self.grid, caches)?;
        Ok(self.track.get_or_init(|| track))
    }

    pub(super) fn has_frames(&self) -> bool {
        !self.supply.frames.is_empty()
    }

    /// Each file, once or more, with time that it has samples in.
    pub(super) fn file_spans(&self) -> impl Iterator<Item = (Span, &Path)> {
        let span =
            |piece: &Piece| Span::new(piece.start, piece.start + piece.len as f64 / piece.rate_hz);
        let pieces = self.supply.pieces.iter().map(move |p| (span(p), &*p.path));
        pieces.chain(self.supply.frames.iter().flat_map(FrameChannel::files))
    }

    /// The samples in each frame that is unpacked to a temporary file.
    pub(super) fn long_frames(&self) -> impl Iterator<Item = u64> {
        (self.supply.frames.iter()).flat_map(|channel| channel.long_frames(self.grid.rate_hz))
    }

    /// In order of time.
    pub(super) fn files(&self) -> Vec<PathBuf> {
        let files = self.file_spans().map(|(span, path)| (span.start, path));
        let mut files: Vec<(GpsTime, &Path)> = files.collect();
        files.retain(|(_, path)| !path.as_os_str().is_empty());
        files.sort();
        let mut seen = std::collections::HashSet::new();
        files.retain(|&(_, path)| seen.insert(path));
        files.into_iter().map(|(_, path)| path.into()).collect()
    }

    /// As many as [`Self::files`] gives, without listing the frames.
    pub(super) fn file_count(&self) -> usize {
        if !self.has_frames() || !self.supply.pieces.is_empty() {
            return self.files().len();
        }
        self.supply
            .frames
            .iter()
            .map(FrameChannel::file_count)
            .sum()
    }

    /// An error about this channel, which names its first file.
    pub(super) fn error(&self, cause: String, remedy: &str) -> Error {
        super::track::blame(&self.grid.first_path, cause, remedy)
    }
}
