//! How a series looks. Each colour comes with its own dashes and marker, so that series can be told
//! apart without it.

/// Okabe and Ito's colours for colour-blind readers, without the yellow, which is faint on white.
const COLOURS: [&str; 6] = [
    "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9",
];
const DASHES: [&str; 5] = ["none", "6 3", "2 2", "8 2 2 2", "11 3"];
const MARKERS: [Marker; 4] = [
    Marker::Circle,
    Marker::Square,
    Marker::Triangle,
    Marker::Diamond,
];

#[derive(Clone, Copy)]
pub(crate) enum Marker {
    Circle,
    Square,
    Triangle,
    Diamond,
    Plus,
    Cross,
    Ring,
}

impl Marker {
    /// Path commands from the marker's centre, and whether the path is filled.
    pub(super) fn shape(self) -> (&'static str, bool) {
        match self {
            Self::Circle => ("m-3 0a3 3 0 0 0 6 0a3 3 0 0 0-6 0z", true),
            Self::Square => ("m-2.7-2.7h5.4v5.4h-5.4z", true),
            Self::Triangle => ("m0-3.8l3.4 6h-6.8z", true),
            Self::Diamond => ("m0-3.8l3.4 3.8l-3.4 3.8l-3.4-3.8z", true),
            Self::Plus => ("m-5 0h10m-5-5v10", false),
            Self::Cross => ("m-4-4l8 8m0-8l-8 8", false),
            Self::Ring => ("m-4.5 0a4.5 4.5 0 0 0 9 0a4.5 4.5 0 0 0-9 0z", false),
        }
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Style {
    pub(crate) colour: &'static str,
    pub(super) dashes: &'static str,
    pub(super) width: f64,
    pub(super) marker: Marker,
    /// Lines are faint, and markers hollow.
    pub(super) see_through: bool,
}

impl Style {
    pub(crate) const BLACK: Self = Self {
        colour: "#000",
        dashes: DASHES[0],
        width: 1.4,
        marker: Marker::Circle,
        see_through: false,
    };
    /// For thresholds and expectations.
    pub(crate) const GUIDE: Self = Self::BLACK.coloured("#666").dashed(1).thick(1.0);
    pub(super) const AXIS: Self = Self::BLACK.thick(0.8);
    pub(super) const GRID: Self = Self::BLACK.coloured("#ddd").thick(0.6);

    /// The style of the series with this `index`.
    pub(crate) fn nth(index: usize) -> Self {
        (Self::BLACK.coloured(COLOURS[index % COLOURS.len()]))
            .dashed(index)
            .marked(MARKERS[index % MARKERS.len()])
    }

    /// With the dashes of the series with this `index`; 0 is solid.
    pub(crate) const fn dashed(self, index: usize) -> Self {
        let dashes = DASHES[index % DASHES.len()];
        Self { dashes, ..self }
    }

    pub(crate) const fn thick(self, width: f64) -> Self {
        Self { width, ..self }
    }

    pub(crate) const fn see_through(self) -> Self {
        Self {
            see_through: true,
            ..self
        }
    }

    pub(crate) const fn marked(self, marker: Marker) -> Self {
        Self { marker, ..self }
    }

    pub(super) const fn coloured(self, colour: &'static str) -> Self {
        Self { colour, ..self }
    }
}
