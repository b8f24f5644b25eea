//! The WDM transform as a compute shader.

use std::ops::Range;

use bytemuck::{Pod, Zeroable};

use super::wdm::Wdm;
use crate::gpu::{Buffer, Commands, Device, Kernel, shader};

pub(crate) const SOURCE: &str = shader!("wdm");

/// Twin: `Pass` in the shader.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Pass {
    first_point: u32,
    sheets: u32,
    channels: u32,
    layers: u32,
    len: u32,
    done: u32,
    radix: u32,
    first_channel: u32,
    bins: u32,
    first_centre: i32,
    spacing: i32,
    scale: f32,
    first_sheet: u32,
    phase_bins: u32,
}

/// Spectra on the device: `[channel][bin]`, or a track's phases as `[sheet][bin]`.
pub(crate) struct Bins {
    pub(crate) buffer: Buffer,
    pub(crate) len: usize,
}

/// What to transform.
pub(crate) struct Selection<'a> {
    pub(crate) spectra: &'a Bins,
    pub(crate) first_hz: f64,
    pub(crate) channels: Range<usize>,
    pub(crate) layers: Range<usize>,
    /// The sheets whose phases multiply the spectra first, if any.
    pub(crate) sheets: Option<(&'a Bins, Range<usize>)>,
}

pub(crate) struct WdmKernel(Kernel);

impl WdmKernel {
    pub(crate) fn new(device: &Device) -> Self {
        Self(device.kernel(SOURCE, "transform"))
    }

    /// Writes `[sheet][channel][layer][point]` into `points` from `first_point` on. A layer's length
    /// must be a power of two.
    pub(crate) fn transform(
        &self,
        commands: &mut Commands,
        wdm: &Wdm,
        selection: &Selection,
        (points, first_point): (&Buffer, usize),
    ) {
        assert!(wdm.len().is_power_of_two());
        let (phases, sheets) = selection
            .sheets
            .clone()
            .unwrap_or((selection.spectra, 0..1));
        let mut pass = Pass {
            first_point: first_point as u32,
            sheets: sheets.len() as u32,
            channels: selection.channels.len() as u32,
            layers: selection.layers.len() as u32,
            len: wdm.len() as u32,
            done: 1,
            radix: 4 >> (wdm.len().ilog2() % 2),
            first_channel: selection.channels.start as u32,
            bins: selection.spectra.len as u32,
            first_centre: wdm.centre(selection.layers.start, selection.first_hz) as i32,
            spacing: wdm.spacing_bins() as i32,
            scale: (wdm.spacing_bins() as f32).sqrt().recip(),
            first_sheet: sheets.start as u32,
            phase_bins: selection.sheets.as_ref().map_or(0, |_| phases.len as u32),
        };
        let count = sheets.len() * selection.channels.len() * selection.layers.len() * wdm.len();
        let spare = commands
            .device
            .scratch("spare points", 8 * (first_point + count));
        for left in (0..wdm.len().ilog2().div_ceil(2)).rev() {
            let [before, after] = match left % 2 {
                0 => [&spare, points],
                _ => [points, &spare],
            };
            let inputs = [&selection.spectra.buffer, &phases.buffer];
            let buffers = [(1, inputs[0]), (2, inputs[1]), (3, before), (4, after)];
            commands.each(&self.0, &pass, &buffers, count / pass.radix as usize);
            (pass.done, pass.radix) = (pass.done * pass.radix, 4);
        }
    }
}

#[cfg(test)]
mod tests {
    use num_complex::Complex32 as C32;
    use rand::RngExt;

    use super::*;
    use crate::simulate::stream_rng;

    #[test]
    fn the_shader_gives_the_pixels_of_its_twin() {
        let Some(adapter) = crate::testing::adapter() else {
            return;
        };
        let (device, mut rng) = (adapter.open().unwrap(), stream_rng(1, [0]));
        let mut draw = |len: usize| -> Vec<C32> {
            let value = |_| C32::new(rng.random_range(-1.0..1.0), rng.random_range(-1.0..1.0));
            (0..len).map(value).collect()
        };
        let (spectra, phases) = (draw(3 * 1000), draw(3 * 900));
        let on_device = [(&spectra, 1000), (&phases, 900)].map(|(values, len)| Bins {
            buffer: device.upload(values),
            len,
        });
        for (spacing_hz, oversampling, tracked) in [
            (1.0, 1, false),
            (8.0, 2, true),
            (128.0, 1, true),
            (64.0, 2, false),
            (2.0, 1, true),
        ] {
            let wdm = Wdm::new(spacing_hz, 4.0, oversampling);
            // They reach beyond the spectrum on both sides.
            let layers = wdm.layers(20.0, 400.0);
            let (mut expected, mut each) = (Vec::new(), Vec::new());
            for sheet in 1..2 + usize::from(tracked) {
                for spectrum in spectra.chunks(1000).skip(1) {
                    let turned = spectrum.iter().zip(&phases[sheet * 900..][..900]);
                    let turned: Vec<C32> = turned.map(|(a, b)| a * b).collect();
                    let spectrum = if tracked { &turned } else { spectrum };
                    wdm.transform(spectrum, 33.0, layers.clone(), &mut each);
                    expected.extend_from_slice(&each);
                }
            }
            let selection = Selection {
                spectra: &on_device[0],
                first_hz: 33.0,
                channels: 1..3,
                layers: *layers.start()..layers.end() + 1,
                sheets: tracked.then_some((&on_device[1], 1..3)),
            };
            let (mut commands, points) = (
                Commands::new(&device),
                device.buffer(8 * (5 + expected.len())),
            );
            WdmKernel::new(&device).transform(&mut commands, &wdm, &selection, (&points, 5));
            let download = commands.read(&[(&points, 10..10 + 2 * expected.len())]);
            commands.submit();
            let found: Vec<C32> = bytemuck::pod_collect_to_vec(&download.wait(&device).unwrap()[0]);
            assert!(expected.iter().any(|value| value.norm() > 1.0));
            assert!(
                found
                    .iter()
                    .zip(&expected)
                    .all(|(a, b)| (a - b).norm() < 1e-5),
                "{spacing_hz} Hz"
            );
        }
    }
}
