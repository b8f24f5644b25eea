// The sky scan for a network. Twin: sky/cpu/tapped.rs.
//
// A workgroup takes one task, which is eight pixels of one layer, and one slab of directions.
// Each invocation builds the basis of a direction in registers and applies it to all eight.

@group(0) @binding(7) var<storage, read_write> peaks: array<Peak>;
@group(0) @binding(8) var<storage, read_write> totals: array<f32>;

var<workgroup> best_of: array<array<vec4f, 2>, WORKGROUP>;
var<workgroup> where_of: array<array<vec4u, 2>, WORKGROUP>;

// sum + a* · b
fn add_inner(sum: Eight, a: vec2f, b: Eight) -> Eight {
    let x = vec4f(a.x);
    let y = vec4f(a.y);
    return Eight(
        array(fma(y, b.im[0], fma(x, b.re[0], sum.re[0])), fma(y, b.im[1], fma(x, b.re[1], sum.re[1]))),
        array(fma(-y, b.re[0], fma(x, b.im[0], sum.im[0])), fma(-y, b.re[1], fma(x, b.im[1], sum.im[1]))),
    );
}

fn power(re: vec4f, im: vec4f) -> vec4f {
    return re * re + im * im;
}

// Those of a task's pixels from one direction. `w` is its layer's.
fn likelihoods(task: Task, w: Whitener, direction: u32) -> array<vec4f, 2> {
    let frequency = layers[task.layer].x;
    let tap_rate = layers[task.layer].y;
    let turns_per_tap = layers[task.layer + 1u].x;
    let reach$s = layers[task.layer + 2u + $c].x; // each later site
    let centre$c = i32(task.pixels) + i32(layers[task.layer + 2u + $c].y); // each channel
    let d$c = pixels[centre$c]; // each channel of the first site
    var u = basis(w, direction);

    // The nearest tap, and the rest of the delay as a phase
    const row$s = 2u * CHANNELS + $s - 1u; // each later site
    let delay$s = u.rows[row$s / 4u][row$s % 4u]; // each later site
    let tap$s = clamp(round(delay$s * tap_rate), -reach$s, reach$s); // each later site
    let phase$s = phasor(delay$s * frequency - tap$s * turns_per_tap); // each later site
    let d$c = pixels[centre$c + i32(tap$s)]; // each channel of a later site
    u.plus[$c] = inner(phase$s, u.plus[$c]); // each channel of a later site
    u.cross[$c] = inner(phase$s, u.cross[$c]); // each channel of a later site

    var a = Eight();
    var b = Eight();
    a = add_inner(a, u.plus[$c], d$c); // each channel
    b = add_inner(b, u.cross[$c], d$c); // each channel
    return array(
        u.gains.x * power(a.re[0], a.im[0]) + u.gains.y * power(b.re[0], b.im[0]),
        u.gains.x * power(a.re[1], a.im[1]) + u.gains.y * power(b.re[1], b.im[1]),
    );
}

// Adds the likelihoods of all tasks' pixels to each direction's total. Twin: `totals` in
// sky/reference.rs.
@compute @workgroup_size(WORKGROUP)
fn total(@builtin(global_invocation_id) id: vec3u, @builtin(num_workgroups) groups: vec3u) {
    let direction = flat(id, groups);
    if direction >= job.directions {
        return;
    }
    var sum = vec4f();
    for (var step = 0u; step < job.tasks; step++) {
        // If all invocations took the same task, a sphere's would overflow the scalar registers.
        let index = (step + direction) % job.tasks;
        let each = likelihoods(tasks[index], whitener(tasks[index].layer), direction);
        sum += each[0] + each[1];
    }
    totals[job.first_direction + direction] += dot(sum, vec4f(1.0));
}

@compute @workgroup_size(WORKGROUP)
fn scan(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) lane: u32) {
    let task = tasks[group.x];
    let w = whitener(task.layer);
    var best = array<vec4f, 2>();
    var best_at = array<vec4u, 2>();
    let end = min((group.y + 1u) * job.slab_len, job.directions);
    for (var direction = group.y * job.slab_len + lane; direction < end; direction += WORKGROUP) {
        let each = likelihoods(task, w, direction);
        let low = each[0];
        let high = each[1];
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
