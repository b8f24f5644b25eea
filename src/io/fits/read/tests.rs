use super::*;
use crate::Direction;
use crate::io::testing::with_file;
use crate::sky::healpix;
use crate::testing::fits::header;
use crate::testing::needs;

const DEPTH: u8 = 5;
const PIXELS: u64 = 12 << (2 * DEPTH);
const CENTRE: Direction = Direction {
    theta: 1.9,
    phi: 0.1,
};
const SIGMA: f64 = 0.06;

/// Columns of doubles, after one of `indices` if there are any.
fn fits(cards: &str, indices: &[u64], columns: &[(&str, Vec<f64>)]) -> Vec<u8> {
    let (first, rows) = (1 + usize::from(!indices.is_empty()), columns[0].1.len());
    let fields = first - 1 + columns.len();
    let named = |(n, (name, _)): (usize, &(&str, _))| format!("TTYPE{n}='{name}' TFORM{n}='D' ");
    let names: String = (first..).zip(columns).map(named).collect();
    let mut bytes = header("SIMPLE=T BITPIX=8 NAXIS=0 END");
    bytes.extend(header(&format!(
        "XTENSION='BINTABLE' BITPIX=8 NAXIS=2 NAXIS1={} NAXIS2={rows} PCOUNT=0 GCOUNT=1 \
         TFIELDS={fields} {names}{cards} END",
        8 * fields
    )));
    for row in 0..rows {
        bytes.extend(
            indices
                .get(row)
                .iter()
                .flat_map(|index| index.to_be_bytes()),
        );
        bytes.extend(
            columns
                .iter()
                .flat_map(|(_, values)| values[row].to_be_bytes()),
        );
    }
    bytes
}

fn flat(columns: &[(&str, Vec<f64>)]) -> Vec<u8> {
    fits("ORDERING='NESTED' NSIDE=32", &[], columns)
}

/// `value` of each pixel's distance from the centre, in widths.
fn map(value: impl Fn(f64) -> f64) -> Vec<f64> {
    let widths = |pixel| healpix::centre(DEPTH, pixel).angle_to(CENTRE) / SIGMA;
    (0..PIXELS).map(|pixel| value(widths(pixel))).collect()
}

fn bell(widths: f64) -> f64 {
    (-0.5 * widths * widths).exp()
}

fn prior(bytes: &[u8], suffix: &str) -> Result<SkyWeights> {
    let choice = |path: &Path| Choice::of(format!("{}{suffix}", path.display()).as_ref());
    Ok(with_file(bytes, |path| read_sky_weights(&choice(path)))?.0)
}

/// The probability that would have to move, for `weights` to be `expected`.
fn distance(weights: &SkyWeights, expected: &[f64]) -> f64 {
    let total: f64 = expected.iter().sum();
    let miss = |(pixel, value): (u64, f64)| {
        (weights.density(DEPTH, pixel) / PIXELS as f64 - value / total).abs()
    };
    0.5 * (0..).zip(expected.iter().copied()).map(miss).sum::<f64>()
}

#[test]
fn a_prior_is_zero_wherever_its_map_is_and_keeps_its_tails() {
    let values = map(|x| if x < 4.0 { bell(x) } else { 0.0 });
    let weights = prior(&flat(&[("PROB", values.clone())]), "").unwrap();
    let scale = PIXELS as f64 / values.iter().sum::<f64>();
    for (pixel, value) in (0..).zip(values) {
        let density = weights.density(DEPTH, pixel);
        assert!(
            (density - scale * value).abs() <= 0.1 * scale * value,
            "{pixel}"
        );
    }
}

#[test]
fn every_form_of_a_map_is_the_same_prior() {
    let (clean, layer) = (map(bell), cdshealpix::nested::get(DEPTH));
    let near: Vec<u64> = (0..PIXELS).filter(|&i| clean[i as usize] > 1e-5).collect();
    let rings: Vec<u64> = near.iter().map(|&pixel| layer.to_ring(pixel)).collect();
    let listed: Vec<f64> = near.iter().map(|&pixel| clean[pixel as usize]).collect();
    // The densest pixel is given as its four quarters.
    let (peak, total) = (healpix::index(DEPTH, CENTRE), listed.iter().sum::<f64>());
    let cells = near.iter().flat_map(|&pixel| {
        let (value, levels) = (clean[pixel as usize] / total, u8::from(pixel == peak));
        let parts = 1 << (2 * levels);
        let first = (4 << (2 * (DEPTH + levels))) + parts * pixel;
        (first..first + parts).map(move |name| (name, [value, value / parts as f64]))
    });
    let (names, values): (Vec<u64>, Vec<[f64; 2]>) = cells.unzip();
    let [densities, shares] = [0, 1].map(|i| values.iter().map(|both| both[i]).collect::<Vec<_>>());
    let unsigned: Vec<u64> = names.iter().map(|name| name ^ 1 << 63).collect();
    let multi = "TTYPE1='UNIQ' TFORM1='K' ORDERING='NUNIQ'";
    let partial = "TTYPE1='PIXEL' TFORM1='K' ORDERING='RING' NSIDE=32 INDXSCHM='EXPLICIT'";
    let forms = [
        (flat(&[("T", clean.clone())]), ""),
        (flat(&[("FLUX", clean.clone())]), "#flux"),
        (
            flat(&[
                ("SIGNIFICANCE", map(|x| 1.0 - bell(x))),
                ("PROBABILITY", clean.clone()),
            ]),
            "",
        ),
        (flat(&[("2DLLH", map(|x| 2400.0 + x * x))]), ""),
        (
            flat(&[("PROB", map(|x| bell(x) + 1e-5 * (7.0 * x).sin()))]),
            "",
        ),
        (
            flat(&[("PROB", map(|x| if x < 5.0 { bell(x) } else { f64::NAN }))]),
            "",
        ),
        (
            flat(&[("PROB", map(|x| if x < 5.0 { bell(x) } else { -1.6375e30 }))]),
            "",
        ),
        (fits(partial, &rings, &[("PROB", listed)]), ""),
        (fits(multi, &names, &[("CONTENTS", shares)]), ""),
        (
            fits(
                &format!("{multi} TZERO1=9223372036854775808"),
                &unsigned,
                &[("PROBDENSITY", densities)],
            ),
            "",
        ),
    ];
    for (form, (bytes, suffix)) in forms.iter().enumerate() {
        let weights = prior(bytes, suffix).unwrap();
        assert!(distance(&weights, &clean) < 1e-3, "{form}");
        let far = (0..PIXELS).filter(|&i| clean[i as usize] < 1e-12);
        assert_eq!(
            far.map(|i| weights.density(DEPTH, i)).sum::<f64>(),
            0.0,
            "{form}"
        );
    }
}

#[test]
fn what_is_no_probability_is_not_read_as_one() {
    for (name, values, cause) in [
        ("DISTMU", map(|x| 400.0 + x), "`input#DISTMU`"),
        (
            "LOGPROB",
            map(|x| -x),
            "no column is known as a probability",
        ),
        ("T", map(|x| x * x), "high on most of the sky"),
        ("T", map(|x| 2400.0 + x * x), "high on most of the sky"),
        ("T", map(|x| 1.0 - bell(x)), "high on most of the sky"),
        ("PROB", map(|x| 3.0 - x), "well below zero"),
    ] {
        let message = prior(&flat(&[(name, values)]), "").unwrap_err().to_string();
        assert!(message.contains(cause), "{name}: {message}");
    }
}

#[test]
fn the_maps_that_other_libraries_wrote_agree_with_their_clean_form() {
    let read = |name: &str| {
        let path = needs::data_file(&format!("cases/sky/{name}.fits.gz"))?;
        Some(read_sky_weights(&Choice::of(&path)).unwrap().0)
    };
    let Some(clean) = read("ring-prob") else {
        return;
    };
    let clean: Vec<f64> = (0..PIXELS)
        .map(|pixel| clean.density(DEPTH, pixel))
        .collect();
    for name in [
        "minus-2-log-likelihood",
        "smoothed",
        "nan-outside",
        "partial",
        "uniq-unsigned",
        "mhealpy-default",
    ] {
        let distance = distance(&read(name).unwrap(), &clean);
        assert!(distance < 0.1, "{name}: {distance}");
    }
}
