//! How much memory a loaded policy takes.
//!
//! Its tensors take what they do in the file, and its job is judged from its JSON. Only what loading
//! makes larger than that is counted by its fields. The test holds the sum to what is really allocated.

use std::io::{self, Write};

use crate::control::Policy;
use crate::job::Law;

const BYTES_PER_STEP: usize = 1024;
/// With its entry in the graph's index, and its instructions.
const BYTES_PER_NODE: usize = 192;

impl Policy {
    /// For a policy that was read from a file of `file_bytes`. It errs on the high side.
    pub(crate) fn footprint(&self, file_bytes: usize) -> usize {
        let (problem, mut job) = (&self.problem, Parsed(0));
        serde_json::to_writer(&mut job, &problem.spec).expect("a job is plain data");
        // However briefly a covariance is written, it is held in full, and so is its root. Weighted points are a copy.
        let held = |(_, law): (usize, &Law)| match law {
            Law::Mixture(components) => 2 * components.len() * law.dimension().pow(2) * size_of::<f64>(),
            Law::Weighted(set) => (set.points.len() + 2 * set.points.ncols()) * size_of::<f64>(),
            _ => 0,
        };
        let laws = problem.targets().map(|target| &target.law).chain([&problem.initial]);
        let laws: usize = laws.flat_map(Law::factors).map(held).sum();
        let costs = (problem.states().pow(2) + problem.controls().pow(2)) * size_of::<f64>();
        let sensor = problem.plant.sensor.as_ref().map_or(0, |root| size_of_val(root.as_slice()));
        let plant = sensor + (problem.plant.graph.size() + problem.graph.size()) * BYTES_PER_NODE;
        file_bytes + job.0 + laws + costs + plant + problem.horizon() * BYTES_PER_STEP
    }
}

/// Adds up what the JSON written to it takes once it is parsed, and once more as it is checked.
struct Parsed(usize);

impl Write for Parsed {
    fn write(&mut self, json: &[u8]) -> io::Result<usize> {
        let weight = |byte: &u8| match byte {
            b',' => 32,
            b'[' | b'{' => 160,
            _ => 0,
        };
        self.0 += json.iter().map(weight).sum::<usize>();
        Ok(json.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use std::alloc::{GlobalAlloc, Layout, System};
    use std::cell::Cell;
    use std::sync::Arc;

    use serde_json::{Value, json};

    use crate::control::{Controller, Feedback, Policy, Report, Stage, samples};
    use crate::job::Problem;
    use crate::linalg::{Matrix, Vector};

    thread_local! {
        static HELD: Cell<isize> = const { Cell::new(0) };
    }

    struct Counting;

    #[global_allocator]
    static ALLOCATOR: Counting = Counting;

    // SAFETY: each call goes to the system's allocator as it is.
    unsafe impl GlobalAlloc for Counting {
        unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
            HELD.set(HELD.get() + layout.size() as isize);
            unsafe { System.alloc(layout) }
        }

        unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
            HELD.set(HELD.get() - layout.size() as isize);
            unsafe { System.dealloc(pointer, layout) }
        }
    }

    /// A policy that does nothing, for a job of `n` states with one field replaced.
    fn idle(n: usize, field: &str, value: Value) -> (&str, Policy) {
        let law = json!({"type": "gaussian", "mean": vec![0; n], "covariance": 1});
        let plant = json!({"type": "single_integrator", "dim": n, "dt": 1});
        let mut job = json!({"horizon": 100, "dynamics": plant, "initial": law, "target": law});
        job[field] = value;
        let problem = Problem::from_json(job.to_string().as_bytes()).unwrap();
        let (center, offset, gain) = (Vector::zeros(n), Vector::zeros(n), Matrix::zeros(n, n));
        let stages = vec![Stage { center, offset, gain, correction: None }; problem.horizon()];
        let controller = Controller { feedback: Feedback::State, stages };
        (field, Policy { problem: Arc::new(problem), controller, report: Report::default() })
    }

    #[test]
    fn the_footprint_is_no_less_than_what_a_policy_holds_and_not_far_more() {
        let component = json!({"weight": 1, "mean": vec![0; 32], "covariance": 1});
        let matrix = |seed: usize| -> Vec<Vec<_>> {
            (0..17).map(|row| (0..17).map(|at| seed + 17 * row + at).collect()).collect()
        };
        let varying: Vec<_> = (0..100).map(matrix).collect();
        let moving = json!({"type": "box", "low": vec![[0]; 101], "high": [1]});
        let formula = (1..300).map(|term| format!("sin({term}*x)")).collect::<Vec<_>>().join("+") + "+u";
        let large = [
            idle(32, "target", json!({"type": "mixture", "components": vec![component; 200]})),
            idle(1, "initial", json!({"type": "samples", "points": vec![[0]; 20_000]})),
            idle(17, "dynamics", json!({"type": "linear", "A": varying, "B": matrix(1)})),
            idle(
                1,
                "dynamics",
                json!({"type": "expression", "states": ["x"], "controls": ["u"], "rate": [formula], "dt": 1}),
            ),
            idle(1, "obstacles", json!(vec![moving; 100])),
            idle(1, "horizon", json!(5000)),
        ];
        for (name, policy) in samples::policies().into_iter().chain(large) {
            let (file, before) = (policy.to_bytes(), HELD.get());
            let loaded = Policy::from_bytes(&file).unwrap();
            let (held, counted) = ((HELD.get() - before) as usize, loaded.footprint(file.len()));
            assert!(held <= counted && counted <= 6 * held, "{name} holds {held}, and counts {counted}");
        }
    }
}
