//! The options of a search for a known source, and what it prints of a window.

use std::path::PathBuf;

use crate::{GpsTime, SearchSettings, Span, WindowResult};

#[derive(clap::Args)]
#[command(next_help_heading = "A known source")]
pub(super) struct SourceArgs {
    /// Its polar angle: in a lone sphere's own frame, and else Earth-fixed
    #[arg(long, value_name = "RAD", allow_negative_numbers = true)]
    theta: Option<f64>,

    /// Its azimuth in that frame
    #[arg(long, value_name = "RAD", allow_negative_numbers = true)]
    phi: Option<f64>,

    /// Its right ascension, which turns with the Earth
    #[arg(long, value_name = "RAD", allow_negative_numbers = true)]
    ra: Option<f64>,

    /// Its declination
    #[arg(long, value_name = "RAD", allow_negative_numbers = true)]
    dec: Option<f64>,

    /// How far it may be from that place [default: 0]
    #[arg(long, value_name = "RAD", allow_negative_numbers = true)]
    radius: Option<f64>,

    /// The probability of its place, as a flat or multi-order HEALPix map
    #[arg(long, value_name = "FILE.fits")]
    sky_map: Option<PathBuf>,

    /// Give the loudest event between these GPS times or UTC dates, its p-value, and upper limits
    #[arg(long, num_args = 2, value_names = ["START", "END"], action = clap::ArgAction::Set, allow_negative_numbers = true)]
    window: Option<Vec<GpsTime>>,
}

impl SourceArgs {
    pub(super) fn over(&self, settings: SearchSettings) -> SearchSettings {
        let window = self.window.as_ref().map(|ends| Span::new(ends[0], ends[1]));
        SearchSettings {
            theta: self.theta.or(settings.theta),
            phi: self.phi.or(settings.phi),
            ra: self.ra.or(settings.ra),
            dec: self.dec.or(settings.dec),
            radius: self.radius.or(settings.radius),
            sky_map: self.sky_map.clone().or(settings.sky_map),
            window: window.or(settings.window),
            ..settings
        }
    }
}

pub(super) fn window_lines(window: &WindowResult) -> Vec<String> {
    let mut lines = vec![match &window.loudest {
        None => "The window holds no event.".to_owned(),
        Some(event) => format!(
            "The loudest event in the window is at {:.3}, with SNR {:.1} ({}). Of {} windows outside it, \
             {} hold one as loud: p = {:.3}.",
            event.time,
            event.snr,
            event.verdict(),
            window.off_source_windows,
            window.louder_windows,
            window.p_value
        ),
    }];
    lines.extend(window.upper_limits.iter().filter_map(|limit| {
        Some(format!(
            "With 90% confidence, hrss is below {:.2e} at {} Hz and a width of {} s.",
            limit.hrss?, limit.waveform.frequency_hz, limit.waveform.width_s
        ))
    }));
    lines
}
