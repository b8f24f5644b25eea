// The sky scan for whole layers of a detector at one site. Twin: sky/cpu/dense.rs.
//
// L = d† P d is linear in the real numbers of d d†. Each invocation keeps those of two pixels in
// registers. A workgroup builds P for 64 directions in its shared memory, and then tries them all.

const FEATURE_QUADS = (CHANNELS * CHANNELS + 3u) / 4u;
// The tasks of a workgroup, all of one layer. Twin: `DENSE_TASKS` in sky/gpu/tasks.rs.
const DENSE_TASKS = 2u * WORKGROUP / PIXELS;

var<workgroup> tile: array<array<vec4f, FEATURE_QUADS>, WORKGROUP>;

fn value(task: Task, channel: u32, pixel: u32) -> vec2f {
    let place = task.pixels + channel;
    return vec2f(pixels[place].re[pixel / 4u][pixel % 4u], pixels[place].im[pixel / 4u][pixel % 4u]);
}

// A Hermitian matrix has its real parts on and above the diagonal, and its imaginary ones below.
fn feature(a: vec2f, b: vec2f, below: bool) -> f32 {
    return select(inner(a, b).x, inner(a, b).y, below);
}

@compute @workgroup_size(WORKGROUP)
fn dense(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) lane: u32) {
    let first_task = group.x * DENSE_TASKS;
    let layer = tasks[first_task].layer;
    let own = first_task * PIXELS + vec2u(lane, lane + WORKGROUP);
    let a$c = value(tasks[own.x / PIXELS], $c, lane % PIXELS); // each channel
    let b$c = value(tasks[own.y / PIXELS], $c, lane % PIXELS); // each channel
    const place$c_$k = $c * CHANNELS + $k; // each pair at a site
    const halves$c_$k = select(2.0, 1.0, $c == $k); // each pair at a site
    let x$c_$k = halves$c_$k * vec2f(feature(a$c, a$k, $c > $k), feature(b$c, b$k, $c > $k)); // each pair at a site

    var best = vec2f();
    var best_at = vec2u();
    let end = min((group.y + 1u) * job.slab_len, job.directions);
    for (var first = group.y * job.slab_len; first < end; first += WORKGROUP) {
        let u = basis(whitener(layer), first + lane);
        var built: array<vec4f, FEATURE_QUADS>;
        let plus$c_$k = feature(u.gains.x * u.plus[$c], u.plus[$k], $c > $k); // each pair at a site
        let cross$c_$k = feature(u.gains.y * u.cross[$c], u.cross[$k], $c > $k); // each pair at a site
        built[place$c_$k / 4u][place$c_$k % 4u] = plus$c_$k + cross$c_$k; // each pair at a site
        workgroupBarrier();
        tile[lane] = built;
        workgroupBarrier();

        for (var other = 0u; other < WORKGROUP; other++) {
            let p = tile[other];
            var total = vec2f();
            total = fma(vec2f(p[place$c_$k / 4u][place$c_$k % 4u]), x$c_$k, total); // each pair at a site
            best_at = select(best_at, vec2u(job.first_direction + first + other), total > best);
            best = select(best, total, total > best);
        }
    }
    let slab = (job.first_slab + group.y) * job.tasks * PIXELS;
    slab_peaks[slab + own.x] = Peak(best.x, best_at.x);
    slab_peaks[slab + own.y] = Peak(best.y, best_at.y);
}
