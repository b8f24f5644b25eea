// The sky scan: the twin of src/sky/reference.rs. src/sky/gpu/batch.rs writes its buffers.
//
// A workgroup takes one task, which is eight pixels of one layer, and one slab of directions.
// Each invocation builds the basis of a direction in registers and applies it to all eight.
//
// src/sky/gpu/shader.rs fits this text to a detector. It repeats each line that ends in
// "each ...", with $c and $k for channels, $s for a site and $t for a texel, so that no array is
// indexed at run time and the only long loop is the one over directions.

const CHANNELS = $channels;
const TEXELS = $texels;
const WIDTH = 256u;
const PIXELS = 8u;
const WORKGROUP = 64u;
const BLIND = 1e-30;

// Twin: `Dispatch` in src/sky/gpu/mod.rs.
struct Dispatch {
    first_direction: u32,
    directions: u32,
    slab_len: u32,
    first_slab: u32,
    slabs: u32,
    tasks: u32,
    regulator: f32,
    padding: u32,
}

// Twin: `Task` in src/sky/gpu/batch.rs.
struct Task {
    layer: u32,
    pixels: u32,
}

// Twin: `Eight` in src/sky/gpu/batch.rs. One complex value for each pixel of a task.
struct Eight {
    re_low: vec4f,
    re_high: vec4f,
    im_low: vec4f,
    im_high: vec4f,
}

// Twin: `Peak` in src/sky/scanner.rs.
struct Peak {
    likelihood: f32,
    direction: u32,
}

@group(0) @binding(0) var<uniform> job: Dispatch;
@group(0) @binding(1) var table: texture_2d<f32>;
@group(0) @binding(2) var<storage, read> layers: array<vec2f>;
@group(0) @binding(3) var<storage, read> tasks: array<Task>;
@group(0) @binding(4) var<storage, read> pixels: array<Eight>;
@group(0) @binding(5) var<storage, read_write> slab_peaks: array<Peak>;
@group(0) @binding(6) var<storage, read_write> peaks: array<Peak>;

var<workgroup> best_of: array<array<vec4f, 2>, WORKGROUP>;
var<workgroup> where_of: array<array<vec4u, 2>, WORKGROUP>;

// a · b
fn product(a: vec2f, b: vec2f) -> vec2f {
    return vec2f(a.x * b.x - a.y * b.y, a.x * b.y + a.y * b.x);
}

// a* · b
fn inner(a: vec2f, b: vec2f) -> vec2f {
    return vec2f(a.x * b.x + a.y * b.y, a.x * b.y - a.y * b.x);
}

// sum + a* · b
fn add_inner(sum: Eight, a: vec2f, b: Eight) -> Eight {
    let x = vec4f(a.x);
    let y = vec4f(a.y);
    return Eight(
        fma(y, b.im_low, fma(x, b.re_low, sum.re_low)),
        fma(y, b.im_high, fma(x, b.re_high, sum.re_high)),
        fma(-y, b.re_low, fma(x, b.im_low, sum.im_low)),
        fma(-y, b.re_high, fma(x, b.im_high, sum.im_high)),
    );
}

fn power(re: vec4f, im: vec4f) -> vec4f {
    return re * re + im * im;
}

// exp(2πi · turns), from the Taylor series of half the angle: the built-in sine may be off by 5e-4.
fn phasor(turns: f32) -> vec2f {
    let x = (turns - round(turns)) * 3.14159265;
    let square = x * x;
    var half = vec2f(1.0 / 479001600.0, 0.0);
    half = half * square - vec2f(1.0 / 3628800.0, 1.0 / 39916800.0);
    half = half * square + vec2f(1.0 / 40320.0, 1.0 / 362880.0);
    half = half * square - vec2f(1.0 / 720.0, 1.0 / 5040.0);
    half = half * square + vec2f(1.0 / 24.0, 1.0 / 120.0);
    half = half * square - vec2f(1.0 / 2.0, 1.0 / 6.0);
    half = (half * square + 1.0) * vec2f(1.0, x);
    return product(half, half);
}

// A tie goes to the first direction.
fn better(a: Peak, b: Peak) -> Peak {
    if b.likelihood > a.likelihood || (b.likelihood == a.likelihood && b.direction < a.direction) {
        return b;
    }
    return a;
}

@compute @workgroup_size(WORKGROUP)
fn scan(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) lane: u32) {
    let task = tasks[group.x];
    let frequency = layers[task.layer].x;
    let tap_rate = layers[task.layer].y;
    let turns_per_tap = layers[task.layer + 1u].x;
    let reach$s = layers[task.layer + 2u + $c].x; // each later site
    let centre$c = i32(task.pixels) + i32(layers[task.layer + 2u + $c].y); // each channel
    let w$c_$k = layers[task.layer + 2u + CHANNELS * (1u + $c) + $k]; // each pair at a site
    let d$c = pixels[centre$c]; // each channel of the first site

    var best = array<vec4f, 2>();
    var best_at = array<vec4u, 2>();
    let end = min((group.y + 1u) * job.slab_len, job.directions);
    for (var direction = group.y * job.slab_len + lane; direction < end; direction += WORKGROUP) {
        // F₊ and F× of each channel, then the delay of each later site
        var rows: array<vec4f, TEXELS>;
        let corner = vec2u(direction % WIDTH, direction / WIDTH * TEXELS);
        rows[$t] = textureLoad(table, corner + vec2u(0, $t), 0); // each texel
        let f$c = vec2f(rows[$c / 2][$c % 2 * 2], rows[$c / 2][$c % 2 * 2 + 1]); // each channel

        // A = W F
        var plus$c = vec2f(); // each channel
        var cross$c = vec2f(); // each channel
        plus$c += w$c_$k * f$k.x; // each pair at a site
        cross$c += w$c_$k * f$k.y; // each pair at a site

        // Gram-Schmidt, with the regulator
        var powers = vec2f();
        var overlap = vec2f();
        powers += vec2f(dot(plus$c, plus$c), dot(cross$c, cross$c)); // each channel
        overlap += inner(plus$c, cross$c); // each channel
        let ridge = job.regulator * (powers.x + powers.y) + BLIND;
        let first = powers.x + ridge;
        overlap /= first;
        var second = ridge * (1.0 + dot(overlap, overlap));
        cross$c -= product(overlap, plus$c); // each channel
        second += dot(cross$c, cross$c); // each channel
        let gains = (1.0 + job.regulator) / vec2f(first, second);

        // The nearest tap, and the rest of the delay as a phase
        const row$s = 2u * CHANNELS + $s - 1u; // each later site
        let delay$s = rows[row$s / 4u][row$s % 4u]; // each later site
        let tap$s = clamp(round(delay$s * tap_rate), -reach$s, reach$s); // each later site
        let phase$s = phasor(delay$s * frequency - tap$s * turns_per_tap); // each later site
        let d$c = pixels[centre$c + i32(tap$s)]; // each channel of a later site
        plus$c = inner(phase$s, plus$c); // each channel of a later site
        cross$c = inner(phase$s, cross$c); // each channel of a later site

        var a = Eight();
        var b = Eight();
        a = add_inner(a, plus$c, d$c); // each channel
        b = add_inner(b, cross$c, d$c); // each channel
        let low = gains.x * power(a.re_low, a.im_low) + gains.y * power(b.re_low, b.im_low);
        let high = gains.x * power(a.re_high, a.im_high) + gains.y * power(b.re_high, b.im_high);

        let here = vec4u(job.first_direction + direction);
        best_at[0] = select(best_at[0], here, low > best[0]);
        best_at[1] = select(best_at[1], here, high > best[1]);
        best[0] = select(best[0], low, low > best[0]);
        best[1] = select(best[1], high, high > best[1]);
    }

    best_of[lane] = best;
    where_of[lane] = best_at;
    workgroupBarrier();
    if lane < PIXELS {
        var peak = Peak();
        for (var other = 0u; other < WORKGROUP; other++) {
            let likelihood = best_of[other][lane / 4u][lane % 4u];
            peak = better(peak, Peak(likelihood, where_of[other][lane / 4u][lane % 4u]));
        }
        slab_peaks[((job.first_slab + group.y) * job.tasks + group.x) * PIXELS + lane] = peak;
    }
}

// The best of each pixel's slabs.
@compute @workgroup_size(WORKGROUP)
fn reduce(@builtin(global_invocation_id) id: vec3u) {
    let count = job.tasks * PIXELS;
    if id.x < count {
        var peak = Peak();
        for (var slab = 0u; slab < job.slabs; slab++) {
            peak = better(peak, slab_peaks[slab * count + id.x]);
        }
        peaks[id.x] = peak;
    }
}
