// The plane of signals that a direction allows. Twin: sky/cpu/basis.rs.
//
// sky/gpu/shader.rs fits this text, scan.wgsl and dense.wgsl to a detector. It repeats each line that
// ends in "each ...", with $c and $k for channels, $s for a site and $q for four rows of the table,
// so that no array is indexed at run time and everything stays in registers.

const CHANNELS = $channels;
const QUADS = $quads;
const BLIND = 1e-30;

// Twin: `Dispatch` in sky/gpu/mod.rs.
struct Dispatch {
    first_direction: u32,
    directions: u32,
    slab_len: u32,
    first_slab: u32,
    slabs: u32,
    tasks: u32,
    regulator: f32,
}

// One complex value for each pixel of a task. Twin: `Eight` in sky/gpu/tasks.rs.
struct Eight {
    re: array<vec4f, 2>,
    im: array<vec4f, 2>,
}

// Two orthogonal columns u, with L = Σ gain · |u† d|², and the table's rows that they come from.
struct Basis {
    plus: array<vec2f, CHANNELS>,
    cross: array<vec2f, CHANNELS>,
    gains: vec2f,
    rows: array<vec4f, QUADS>,
}

alias Whitener = array<array<vec2f, CHANNELS>, CHANNELS>;

@group(0) @binding(0) var<uniform> job: Dispatch;
// [64 directions][four rows][direction]: F₊ and F× of each channel, then the delay of each later site
@group(0) @binding(1) var<storage, read> table: array<vec4f>;
// Twin: `push_layer` in sky/gpu/tasks.rs.
@group(0) @binding(2) var<storage, read> layers: array<vec2f>;
@group(0) @binding(3) var<storage, read> tasks: array<Task>;
@group(0) @binding(4) var<storage, read> pixels: array<Eight>;
// [slab][task][pixel]
@group(0) @binding(5) var<storage, read_write> slab_peaks: array<Peak>;

fn whitener(layer: u32) -> Whitener {
    var w: Whitener;
    w[$c][$k] = layers[layer + 2u + CHANNELS * (1u + $c) + $k]; // each pair at a site
    return w;
}

fn basis(w: Whitener, direction: u32) -> Basis {
    var u: Basis;
    let first_quad = direction / WORKGROUP * WORKGROUP * QUADS + direction % WORKGROUP;
    u.rows[$q] = table[first_quad + $q * WORKGROUP]; // each quad
    let f$c = vec2f(u.rows[$c / 2][$c % 2 * 2], u.rows[$c / 2][$c % 2 * 2 + 1]); // each channel

    // A = W F
    u.plus[$c] += w[$c][$k] * f$k.x; // each pair at a site
    u.cross[$c] += w[$c][$k] * f$k.y; // each pair at a site

    // Gram-Schmidt, with the regulator
    var powers = vec2f();
    var overlap = vec2f();
    powers += vec2f(dot(u.plus[$c], u.plus[$c]), dot(u.cross[$c], u.cross[$c])); // each channel
    overlap += inner(u.plus[$c], u.cross[$c]); // each channel
    let ridge = job.regulator * (powers.x + powers.y) + BLIND;
    let first = powers.x + ridge;
    overlap /= first;
    var second = ridge * (1.0 + dot(overlap, overlap));
    u.cross[$c] -= product(overlap, u.plus[$c]); // each channel
    second += dot(u.cross[$c], u.cross[$c]); // each channel
    u.gains = (1.0 + job.regulator) / vec2f(first, second);
    return u;
}
