//! HEALPix sky maps in FITS, as healpy and ligo.skymap exchange them.

mod probability;
mod read;
mod table;

use std::io::Write;
use std::path::Path;

use fitsio_pure::header::{Card, serialize_header};
use fitsio_pure::primary::build_primary_header;
use fitsio_pure::value::Value;
use flate2::Compression;
use flate2::write::GzEncoder;

use super::atomic;
use crate::{GpsTime, Result};
pub(crate) use read::{read_sky_map, read_sky_weights};

const VERSION_KEY: &str = "SPHBVERS";
const FORMAT_VERSION: i64 = 1;
const BLOCK_BYTES: usize = 2880;
/// The deepest HEALPix level that a 64-bit number can name.
const MAX_ORDER: u32 = 29;

/// A sky map to be written.
#[derive(Clone, Copy)]
pub(crate) struct SkyMapFile<'a> {
    pub pixels: Pixels<'a>,
    /// Otherwise the map is in the antenna's frame.
    pub equatorial: bool,
    pub time: GpsTime,
    pub instruments: &'a [String],
}

/// The probability over the sky, in either of the usual forms.
#[derive(Clone, Copy)]
pub(crate) enum Pixels<'a> {
    /// In each pixel of the whole sky, in NESTED order.
    Flat(&'a [f32]),
    /// The depth, the index and the probability per steradian of cells that do not overlap.
    MultiOrder(&'a [(u8, u64, f64)]),
}

/// A header's keywords with their values.
type Keywords = Vec<(&'static str, Value)>;

impl Pixels<'_> {
    /// The bytes in a row, all rows, and the keywords that describe them.
    fn table(self) -> (usize, Vec<u8>, Keywords) {
        let text = |text: &str| Value::String(text.into());
        match self {
            Self::Flat(probability) => {
                let pixels = probability.len() as i64;
                let keywords = vec![
                    ("TFIELDS", Value::Integer(1)),
                    ("TTYPE1", text("PROB")),
                    ("TFORM1", text("E")),
                    ("TUNIT1", text("pix-1")),
                    ("PIXTYPE", text("HEALPIX")),
                    ("ORDERING", text("NESTED")),
                    ("NSIDE", Value::Integer((pixels / 12).isqrt())),
                    ("FIRSTPIX", Value::Integer(0)),
                    ("LASTPIX", Value::Integer(pixels - 1)),
                    ("INDXSCHM", text("IMPLICIT")),
                ];
                let rows = probability.iter().flat_map(|p| p.to_be_bytes());
                (4, rows.collect(), keywords)
            }
            Self::MultiOrder(cells) => {
                let cells = whole_sky(cells);
                let deepest = cells.iter().map(|cell| cell.0).max().unwrap_or(0);
                let keywords = vec![
                    ("TFIELDS", Value::Integer(2)),
                    ("TTYPE1", text("UNIQ")),
                    ("TFORM1", text("K")),
                    ("TTYPE2", text("PROBDENSITY")),
                    ("TFORM2", text("D")),
                    ("TUNIT2", text("sr-1")),
                    ("PIXTYPE", text("HEALPIX")),
                    ("ORDERING", text("NUNIQ")),
                    ("MOCORDER", Value::Integer(deepest.into())),
                    ("INDXSCHM", text("EXPLICIT")),
                ];
                let row = |(depth, index, density): (u8, u64, f64)| {
                    [(4_u64 << (2 * depth)) + index, density.to_bits()].map(u64::to_be_bytes)
                };
                (
                    16,
                    cells.into_iter().flat_map(row).flatten().collect(),
                    keywords,
                )
            }
        }
    }
}

/// `cells` in NESTED order, with empty ones between them: readers expect the whole sky.
fn whole_sky(cells: &[(u8, u64, f64)]) -> Vec<(u8, u64, f64)> {
    let size = |depth: u8| 1_u64 << (2 * (MAX_ORDER - u32::from(depth)));
    let mut cells = cells.to_vec();
    cells.sort_by_key(|&(depth, index, _)| index * size(depth));
    let (mut given, mut all, mut reached) = (cells.into_iter().peekable(), Vec::new(), 0);
    while reached < 12 * size(0) {
        let next = (given.peek()).map_or(12 * size(0), |&(depth, index, _)| index * size(depth));
        let fits = |&depth: &u8| reached % size(depth) == 0 && reached + size(depth) <= next;
        let empty = (0..=MAX_ORDER as u8)
            .find(fits)
            .map(|depth| (depth, reached / size(depth), 0.0));
        let cell = empty
            .or_else(|| given.next())
            .expect("a cell starts here, or one fits");
        reached += size(cell.0);
        all.push(cell);
    }
    all
}

/// The fewest cells that give the `probability` in the pixels of the whole sky, in NESTED order.
pub(crate) fn multi_order_cells(probability: &[f64]) -> Vec<(u8, u64, f64)> {
    let pixel_sr = 4.0 * std::f64::consts::PI / probability.len() as f64;
    let (size, mut cells) = (probability.len() / 12, Vec::new());
    let mut waiting: Vec<_> = (0..)
        .zip(probability.chunks(size))
        .map(|(i, own)| (0, i, own))
        .collect();
    while let Some((depth, index, pixels)) = waiting.pop() {
        if pixels[1..].iter().all(|&pixel| pixel == pixels[0]) {
            cells.push((depth, index, pixels[0] / pixel_sr));
        } else {
            let quarters = (4 * index..).zip(pixels.chunks(pixels.len() / 4));
            waiting.extend(quarters.map(|(index, own)| (depth + 1, index, own)));
        }
    }
    cells
}

impl SkyMapFile<'_> {
    pub(crate) fn bytes(&self) -> std::io::Result<Vec<u8>> {
        let (row_bytes, rows, keywords) = self.pixels.table();
        let mut bytes = headers(self, [row_bytes, rows.len() / row_bytes], keywords)
            .map_err(|error| std::io::Error::other(error.to_string()))?;
        bytes.extend(rows);
        bytes.resize(bytes.len().next_multiple_of(BLOCK_BYTES), 0);
        Ok(bytes)
    }
}

/// Writes `map`, gzipped if `path` ends in `.gz`.
pub(crate) fn write_sky_map(path: &Path, map: &SkyMapFile) -> Result<()> {
    atomic::write_with(path, |out| {
        let bytes = map.bytes()?;
        if path.extension().is_some_and(|extension| extension == "gz") {
            let mut packer = GzEncoder::new(out, Compression::fast());
            packer.write_all(&bytes)?;
            packer.try_finish()
        } else {
            out.write_all(&bytes)
        }
    })
}

fn headers(
    map: &SkyMapFile,
    [row_bytes, rows]: [usize; 2],
    columns: Keywords,
) -> fitsio_pure::error::Result<Vec<u8>> {
    // One card holds 68 ASCII characters, and a quote would count twice.
    let text = |text: &str| {
        let plain = |c: char| {
            if c == '\'' || !(' '..='~').contains(&c) {
                '_'
            } else {
                c
            }
        };
        Value::String(text.chars().map(plain).take(68).collect())
    };
    let (date, mjd) = map.time.utc();
    let shape = [
        ("XTENSION", text("BINTABLE")),
        ("BITPIX", Value::Integer(8)),
        ("NAXIS", Value::Integer(2)),
        ("NAXIS1", Value::Integer(row_bytes as i64)),
        ("NAXIS2", Value::Integer(rows as i64)),
        ("PCOUNT", Value::Integer(0)),
        ("GCOUNT", Value::Integer(1)),
    ];
    let origin = [
        ("INSTRUME", text(&map.instruments.join(","))),
        ("DATE-OBS", text(&date)),
        ("MJD-OBS", Value::Float(mjd)),
        ("GPS-OBS", text(&map.time.to_string())),
        (
            "CREATOR",
            text(concat!("sphereburst ", env!("CARGO_PKG_VERSION"))),
        ),
        (VERSION_KEY, Value::Integer(FORMAT_VERSION)),
    ];
    let mut cards = (shape.into_iter().chain(columns).chain(origin))
        .map(|(key, value)| Card::new(key, value))
        .collect::<fitsio_pure::error::Result<Vec<_>>>()?;
    cards.push(match map.equatorial {
        true => Card::new("COORDSYS", text("C"))?,
        false => Card {
            keyword: *b"COMMENT ",
            value: None,
            comment: Some(
                "Directions are (theta, phi) in the antenna frame, not on the sky.".into(),
            ),
        },
    });
    let mut primary = build_primary_header(8, &[])?;
    primary.push(Card::new("EXTEND", Value::Logical(true))?);
    Ok([serialize_header(&primary)?, serialize_header(&cards)?].concat())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::needs;

    /// From `astropy.time.Time(seconds, format="gps").utc.isot`.
    #[test]
    fn dates_match_astropy_around_leap_seconds_and_days() {
        for (seconds, expected) in [
            ("0", "1980-01-06T00:00:00.000"),
            ("635860813", "2000-02-29T12:00:00.000"),
            ("1126259462.42", "2015-09-14T09:50:45.420"),
            ("1167264016.5", "2016-12-31T23:59:59.500"),
            ("1167264017.5", "2016-12-31T23:59:60.500"),
            ("1167264018.5", "2017-01-01T00:00:00.500"),
        ] {
            assert_eq!(
                seconds.parse::<GpsTime>().unwrap().utc().0,
                format!("{expected}000000")
            );
        }
    }

    #[test]
    fn a_map_comes_back_as_written() {
        let dir = tempfile::tempdir().unwrap();
        let probability: Vec<f32> = (0..192).map(|pixel| pixel as f32 / 18_336.0).collect();
        for (name, equatorial) in [("map.fits", false), ("map.fits.gz", true)] {
            let path = dir.path().join(name);
            let map = SkyMapFile {
                pixels: Pixels::Flat(&probability),
                equatorial,
                time: "1126259462.42".parse().unwrap(),
                instruments: &["H1".into(), "L1".into()],
            };
            write_sky_map(&path, &map).unwrap();
            let expected = probability.iter().map(|&p| p.into()).collect();
            assert_eq!(read_sky_map(&path).unwrap(), (4, expected, equatorial));
        }
    }

    #[test]
    fn the_gaps_in_a_multi_order_map_get_the_fewest_empty_cells() {
        let cells = whole_sky(&[(2, 17, 0.5), (0, 0, 0.25)]);
        let empty =
            |depth: u8, indices: std::ops::Range<u64>| indices.map(move |i| (depth, i, 0.0));
        let mut expected = vec![(0, 0, 0.25), (2, 16, 0.0), (2, 17, 0.5)];
        expected.extend(
            empty(2, 18..20)
                .chain(empty(1, 5..8))
                .chain(empty(0, 2..12)),
        );
        assert_eq!(cells, expected);
    }

    #[test]
    fn the_published_map_of_gw150914_has_its_published_area() {
        let Some(path) = needs::data_file("gwosc/LALInference_skymap.fits.gz") else {
            return;
        };
        let (nside, mut probability, equatorial) = read_sky_map(&path).unwrap();
        assert_eq!((nside, equatorial), (512, true));
        let pixel_deg2 = 41_252.96 / probability.len() as f64;
        probability.sort_by(|a, b| b.total_cmp(a));
        let sums = probability.iter().scan(0.0, |sum, p| {
            *sum += p;
            Some(*sum)
        });
        let area_deg2 = sums.take_while(|&sum| sum < 0.9).count() as f64 * pixel_deg2;
        assert!((area_deg2 - 616.0).abs() < 1.0, "{area_deg2}");
    }
}
