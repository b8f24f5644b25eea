// What the shaders of the evidence share.

// One dispatch, on some sheets of one plane. Twin: `Job` in compute/gpu/job.rs.
struct Job {
    plane: u32,
    // Sheets count through the blocks of a batch.
    first_sheet: u32,
    sheets: u32,
    sheets_per_block: u32,
    channels: u32,
    members: u32,
    pairs: u32,
    is_coherent: u32,
    is_box: u32,
    // The number of the first layer, and the layers and their columns.
    first_layer: u32,
    layers: u32,
    len: u32,
    shapes: u32,
    lengths: u32,
    // Of a spectrum, and of a track's phases. A plain sheet has none of those.
    bins: u32,
    phase_bins: u32,
    bins_per_node: u32,
    // The first layer's middle bin, and the bins from one layer to the next.
    first_centre: i32,
    spacing: i32,
    // The length of the transforms that are done, and how many of them are joined: two or four.
    done: u32,
    radix: u32,
    // The columns within which slides wrap around, and those in a unit of their shifts.
    span_start: u32,
    span_len: u32,
    shift_unit: u32,
    first_slide: u32,
    slides: u32,
    groups: u32,
    rows_per_group: u32,
    // Which of the queues is this dispatch's, and the room in it and in the other lists.
    queue: u32,
    most_tiles: u32,
    most_entries: u32,
    most_terms: u32,
    most_work: u32,
    stamp: u32,
    term_floor: f32,
    spacing_hz: f32,
    rate_hz: f32,
    turns_per_column: f32,
    // For each member: its first channel, the end of its channels, and its reach.
    @align(16) sites: array<vec4u, 16>,
}

// Twin: `Shape` in compute/tiling.rs.
struct Shape {
    first_layer: u32,
    height: u32,
    length: u32,
    lead: u32,
    stride: u32,
    log_prior: f32,
    independence: f32,
    variance: f32,
    gate: f32,
    margin: f32,
}

// Twin: `Tile` in compute/mod.rs.
struct Tile {
    plane: u32,
    sheet: u32,
    shape: u32,
    column: u32,
    slide: u32,
    energy: f32,
    block: u32,
}

// A tile that waits for its scan, and where a box has room for its products.
struct Waiting {
    tile: Tile,
    first_entry: u32,
}

// Twin: `Term` in compute/mod.rs.
struct Term {
    tile: Tile,
    log_evidence: f32,
    likelihood: f32,
    direction: u32,
    pixel: array<vec2f, 6>,
}

// All that goes back to the host. Twin: `Header` in compute/gpu/mod.rs.
struct Results {
    len: atomic<u32>,
    overflowed: atomic<u32>,
    work: atomic<u32>,
    stamp: u32,
    terms: array<Term>,
}

// Twins: `VARIANCES` and `CHANCES` in compute/tiling.rs.
const VARIANCES = vec3f(1.1, 3.3, 15.0);
const LOG_CHANCES = log(vec3f(0.55, 0.35, 0.1));

@group(0) @binding(0) var<uniform> job: Job;
@group(0) @binding(10) var<storage, read> shapes: array<Shape>;
// [slide][member]
@group(0) @binding(11) var<storage, read> shifts: array<u32>;
@group(0) @binding(12) var<storage, read_write> results: Results;

fn wrapped(column: u32) -> u32 {
    return column - select(0u, job.span_len, column >= job.span_start + job.span_len);
}

fn shift(slide: u32, member: u32) -> u32 {
    return shifts[slide * job.members + member] * job.shift_unit;
}

// Twin: `Columns::at_member` in compute/slides.rs.
fn at_member(slide: u32, member: u32, column: u32) -> u32 {
    return wrapped(column + shift(slide, member));
}

fn greatest(x: vec3f) -> f32 {
    return max(x.x, max(x.y, x.z));
}

// Twin: `Tiling::log_term_of_energy` in compute/tiling.rs.
fn log_term_of_energy(shape: Shape, energy: f32) -> f32 {
    let s = VARIANCES * shape.variance;
    let numbers = f32(job.channels * shape.height * shape.length);
    let each = shape.independence * (energy * s / (1.0 + s) - numbers * precise_log(1.0 + s)) + LOG_CHANCES;
    return shape.log_prior + greatest(each) + log(dot(exp(each - greatest(each)), vec3f(1.0)));
}

// A large box multiplies the error of a logarithm by thousands. Twin: `ln` in sky/cpu/lanes.rs.
fn precise_log(x: vec3f) -> vec3f {
    let bits = bitcast<vec3i>(x);
    let exponent = (bits - 0x3f3504f3) >> vec3u(23u);
    let mantissa = bitcast<vec3f>(bits - (exponent << vec3u(23u)));
    let ratio = (mantissa - 1.0) / (mantissa + 1.0);
    let square = ratio * ratio;
    let series = ((square * (2.0 / 7.0) + 2.0 / 5.0) * square + 2.0 / 3.0) * square + 2.0;
    return vec3f(exponent) * 0.69314718 + series * ratio;
}
