// What every shader begins with.

// Twin: `WORKGROUP` in gpu/commands.rs.
const WORKGROUP = 64u;
// The pixels of a task. Twin: `TASK_PIXELS` in sky/gpu/tasks.rs.
const PIXELS = 8u;

// Twin: `Peak` in sky/scanner.rs.
struct Peak {
    likelihood: f32,
    direction: u32,
}

// Where a task's layer and pixels start. Twin: `Task` in sky/gpu/tasks.rs.
struct Task {
    layer: u32,
    pixels: u32,
}

// An invocation's number. Twin: `each` in gpu/commands.rs.
fn flat(id: vec3u, groups: vec3u) -> u32 {
    return id.y * groups.x * WORKGROUP + id.x;
}

// a · b
fn product(a: vec2f, b: vec2f) -> vec2f {
    return vec2f(a.x * b.x - a.y * b.y, a.x * b.y + a.y * b.x);
}

// a* · b
fn inner(a: vec2f, b: vec2f) -> vec2f {
    return vec2f(a.x * b.x + a.y * b.y, a.x * b.y - a.y * b.x);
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
