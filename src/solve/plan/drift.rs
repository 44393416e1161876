//! The states that nothing holds, such as an odometer.

use drover::job::Problem;

use super::path::idle_control;

/// For each state: whether no term feels it, and it adds up or grows, or follows one that does. A filter or an
/// oscillator that no term feels stays bounded, and may tell a policy what it needs.
pub fn drifting_states(problem: &Problem) -> Vec<bool> {
    let (plant, is_felt, n) = (&problem.plant, problem.felt_states(), problem.states());
    let (slopes, _) =
        plant.jacobians(0, problem.initial.moments().mean.as_slice(), idle_control(problem).as_slice());
    // Whether the first state follows the second, by way of any others (Warshall's closure).
    let mut follows = vec![vec![false; n]; n];
    for (state, row) in follows.iter_mut().enumerate() {
        let read = plant.graph.inputs_read(&plant.next[state..=state]);
        read.into_iter().filter(|&other| other < n && other != state).for_each(|other| row[other] = true);
    }
    for between in 0..n {
        let onward = follows[between].clone();
        for row in follows.iter_mut().filter(|row| row[between]) {
            row.iter_mut().zip(&onward).for_each(|(own, onward)| *own |= onward);
        }
    }
    let is_own = |state: usize| state < problem.names.states.len() && !is_felt[state];
    let adds_up =
        |state: usize| is_own(state) && !follows[state][state] && slopes[(state, state)].abs() >= 1.0 - 1e-9;
    (0..n)
        .map(|state| adds_up(state) || (0..n).any(|other| follows[state][other] && adds_up(other)))
        .collect()
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn an_odometer_and_its_reading_drift_and_a_filter_and_an_oscillator_do_not() {
        let job = json!({
            "horizon": 2,
            "dynamics": {
                "type": "expression", "states": ["v", "odometer", "reading", "filter", "s", "c"], "controls": ["u"], "dt": 0.1,
                "rate": ["u", "v", "odometer - reading", "v - filter", "c", "-s"],
            },
            "initial": {"type": "gaussian", "mean": vec![0; 6], "covariance": 1},
            "cost": {"running": "(v - 1)^2 + u^2"},
        });
        let problem = Problem::from_json(job.to_string().as_bytes()).unwrap();
        assert_eq!(drifting_states(&problem), [false, true, true, false, false, false]);
    }
}
