//! Walks over an expression graph: what its outputs need, and copies of them with parts replaced.

use std::collections::HashMap;

use super::graph::{Binary, Graph, Node, Op, Unary};

impl Graph {
    /// The nodes that `outputs` need, themselves included, operands first.
    pub fn reachable(&self, outputs: &[Node]) -> Vec<Node> {
        let mut needed = vec![false; outputs.iter().max().map_or(0, |last| last.index() + 1)];
        outputs.iter().for_each(|node| needed[node.index()] = true);
        for index in (0..needed.len()).rev() {
            if needed[index] {
                self.op(Node(index as u32)).operands().for_each(|operand| needed[operand.index()] = true);
            }
        }
        (0..needed.len()).filter(|&index| needed[index]).map(|index| Node(index as u32)).collect()
    }

    /// The inputs that `outputs` read, in rising order.
    pub fn inputs_read(&self, outputs: &[Node]) -> Vec<usize> {
        let input = |node| if let Op::Input(index) = self.op(node) { Some(index) } else { None };
        let mut inputs: Vec<_> = self.reachable(outputs).into_iter().filter_map(input).collect();
        inputs.sort_unstable();
        inputs
    }

    /// Whether any of `outputs` reads an input that `picks` accepts.
    pub fn reads_input(&self, outputs: &[Node], picks: impl Fn(usize) -> bool) -> bool {
        self.inputs_read(outputs).into_iter().any(picks)
    }

    /// For each node of the graph that `outputs` need, whether it depends on an input.
    pub fn varying(&self, outputs: &[Node]) -> Vec<bool> {
        let mut varies = vec![false; self.size()];
        for node in self.reachable(outputs) {
            let op = self.op(node);
            varies[node.index()] = matches!(op, Op::Input(_)) || op.operands().any(|a| varies[a.index()]);
        }
        varies
    }

    /// Whether an input decides between pieces of `outputs`, which may then jump with no slope to show it.
    pub fn is_piecewise(&self, outputs: &[Node]) -> bool {
        let varies = self.varying(outputs);
        let decides = |op| {
            matches!(
                op,
                Op::Unary(Unary::Sign | Unary::Floor, _)
                    | Op::Binary(Binary::Less | Binary::LessOrEqual, ..)
                    | Op::Lookup(..)
            )
        };
        self.reachable(outputs).into_iter().any(|node| varies[node.index()] && decides(self.op(node)))
    }

    /// The comparisons and the signs of `outputs` that an input moves.
    pub fn jumps(&self, outputs: &[Node]) -> Vec<Node> {
        let varies = self.varying(outputs);
        let jumps =
            |op| matches!(op, Op::Unary(Unary::Sign, _) | Op::Binary(Binary::Less | Binary::LessOrEqual, ..));
        self.reachable(outputs)
            .into_iter()
            .filter(|&node| varies[node.index()] && jumps(self.op(node)))
            .collect()
    }

    /// Copies of `outputs` in which each node of `replacements` stands for its key.
    pub fn substitute(&mut self, outputs: &[Node], replacements: &[(Node, Node)]) -> Vec<Node> {
        let replacements: HashMap<Node, Node> = replacements.iter().copied().collect();
        self.rewrite(outputs, |_, node, _| replacements.get(&node).copied())
    }

    /// Copies of `outputs` in which `replace` may stand in for any node. It gets the node, and its
    /// operation on the copies of its operands.
    pub fn rewrite(
        &mut self,
        outputs: &[Node],
        mut replace: impl FnMut(&mut Self, Node, Op) -> Option<Node>,
    ) -> Vec<Node> {
        let mut copies: HashMap<Node, Node> = HashMap::new();
        for node in self.reachable(outputs) {
            let op = self.op(node).map(|operand| copies[&operand]);
            copies.insert(node, replace(self, node, op).unwrap_or_else(|| self.insert(op)));
        }
        outputs.iter().map(|node| copies[node]).collect()
    }
}
