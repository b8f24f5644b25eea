//! The hardware injections of a recording.

use std::collections::BTreeMap;

use super::{Recording, survey};
use crate::io::series::masks::{HardwareInjection, Role};
use crate::io::series::naming::detector_of;
use crate::time::union;
use crate::{Result, Span};

impl Recording {
    /// The hardware injections that GWOSC's masks announce, in order of time.
    pub(crate) fn hardware_injections(&self) -> Result<Vec<HardwareInjection>> {
        let mut spans = BTreeMap::<_, Vec<Span>>::new();
        for mask in &self.masks {
            let Role::Injections(bits) = mask.role else {
                continue;
            };
            let (track, all) = (mask.track(&self.caches)?, mask.grid.span(0..mask.grid.len));
            let detector = detector_of(&mask.name);
            for (bit, (kind, when_set)) in (0..).zip(bits).filter_map(|(b, k)| Some((b, k?))) {
                // A mask of 0 stands for a second without data, not for injections of every kind.
                let announces = |x: f64| x > 0.0 && (x as u32 >> bit & 1 == 1) == when_set;
                let marked = survey::marked(track, all, &self.caches, announces)?;
                spans
                    .entry((detector.clone(), kind))
                    .or_default()
                    .extend(marked);
            }
        }
        let mut injections = Vec::new();
        for ((detector, kind), spans) in spans {
            injections.extend(union(spans).into_iter().map(|span| HardwareInjection {
                span,
                detector: detector.clone(),
                kind,
            }));
        }
        injections.sort();
        Ok(injections)
    }
}
