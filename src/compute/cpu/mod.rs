//! The terms on the CPU's vector units. The instruction set is chosen once, at run time.
//!
//! Whatever `dispatch!` calls is inlined into a function compiled for that set. Closures may not
//! be, which is why the kernels use plain loops.

mod gate;
mod pixels;
mod posterior;
mod scan;

use std::cell::RefCell;
use std::sync::Arc;

use fearless_simd::dispatch;

use super::gpu::Submission;
use super::slides::Columns;
use super::thinning::Thinning;
use super::tiling::Tiling;
use super::{Compute, Task, Term, Tile};
use crate::monitor::proceed;
use crate::sky::{InstructionSet, Scanner};
use crate::transform::GROUP_POINTS;
use crate::{Monitor, Result};
use gate::Gate;
use pixels::{Inputs, Pixels};
pub(super) use posterior::Posterior;
use scan::Scan;
pub(super) use scan::inner;

pub(super) struct Cpu {
    pub(super) tiling: Arc<Tiling>,
    pub(super) instructions: InstructionSet,
    pub(super) scanner: Option<Scanner>,
}

/// The memory that a thread uses again for each block.
#[derive(Default)]
struct Buffers {
    inputs: Inputs,
    pixels: Pixels,
    gate: Gate,
    scan: Scan,
}

impl Cpu {
    pub(super) fn terms(&self, task: &Task, monitor: &dyn Monitor) -> Result<Vec<Term>> {
        thread_local! {
            static BUFFERS: RefCell<Buffers> = RefCell::default();
        }
        let mut buffers = BUFFERS.take();
        let terms = self.terms_in(&mut buffers, task, monitor);
        BUFFERS.set(buffers);
        terms
    }

    fn terms_in(
        &self,
        buffers: &mut Buffers,
        task: &Task,
        monitor: &dyn Monitor,
    ) -> Result<Vec<Term>> {
        let Buffers {
            inputs,
            pixels,
            gate,
            scan,
        } = buffers;
        let (tiling, level) = (&*self.tiling, self.instructions.level());
        let (mut thinning, mut tiles) = (
            Thinning::new(tiling, task.slides.shifts_s.len()),
            Vec::new(),
        );
        inputs.fill(level, tiling, task);
        for (index, plane) in tiling.planes.iter().enumerate() {
            proceed(monitor)?;
            let (columns, wanted) = (
                Columns::new(task.slides, plane.bank.step_s()),
                plane.layers_for(task.band_hz),
            );
            // A few layers of packets at a time stay in the cache. Boxes need all of theirs.
            let at_once = plane.packets_hz.map_or(plane.layers.len(), |_| {
                GROUP_POINTS.div_ceil(plane.bank.len())
            });
            for sheet in 0..plane.sheets.len() {
                for first in wanted.clone().step_by(at_once) {
                    let layers = first..wanted.end.min(first + at_once);
                    pixels.fill(level, tiling, &task.noise, inputs, (index, sheet), layers);
                    tiles.clear();
                    dispatch!(level, _ => gate.search(tiling, task.band_hz, pixels, &columns, &mut tiles));
                    let scan =
                        |&tile: &Tile| scan.term(level, tiling, task, pixels, &columns, tile);
                    thinning.add(&tiles, |&tile| tile, scan);
                }
            }
        }
        Ok(thinning.terms)
    }
}

impl Compute for Cpu {
    fn collect(
        &self,
        tasks: &[Task],
        _: Vec<Submission>,
        monitor: &dyn Monitor,
    ) -> Result<Vec<Option<Vec<Term>>>> {
        tasks
            .iter()
            .map(|task| self.terms(task, monitor).map(Some))
            .collect()
    }

    fn scanner(&self) -> Option<&Scanner> {
        self.scanner.as_ref()
    }
}
