//! Linkages of every size, dragged far beyond their reach and back.

use crate::support::{Dice, seeds};
use whisper::Engine;
use whisper::glam::{DVec2, dvec2};

struct Linkage {
    name: &'static str,
    joints: Vec<DVec2>,
    rods: Vec<(usize, usize)>,
    nails: usize,
    /// Triangles of joints that must not be turned over.
    sides: Vec<[usize; 3]>,
    /// How far its last joint can go from the origin, if it can go anywhere within that.
    reach: Option<f64>,
}

/// The point that is `near` from `a` and `far` from `b`, on one side of them or the other.
fn meet(a: DVec2, near: f64, b: DVec2, far: f64, side: f64) -> DVec2 {
    let (apart, along) = (a.distance(b), (b - a).normalize());
    let x = (apart * apart + near * near - far * far) / (2.0 * apart);
    a + along * x + along.perp() * side * (near * near - x * x).sqrt()
}

fn scissors() -> Linkage {
    let (mut joints, mut rods) = (vec![DVec2::ZERO], Vec::new());
    for (first, x) in [(0, 0.0), (3, 0.2), (6, 0.4)] {
        joints.extend([
            dvec2(x + 0.1, 0.4 / 3.0),
            dvec2(x + 0.1, -0.4 / 3.0),
            dvec2(x + 0.2, 0.0),
        ]);
        rods.extend([(0, 1), (0, 2), (1, 3), (2, 3)].map(|(a, b)| (first + a, first + b)));
        if first > 0 {
            rods.extend([(first - 2, first + 2), (first - 1, first + 1)]);
        }
    }
    Linkage {
        name: "scissors",
        joints,
        rods,
        nails: 1,
        sides: vec![[0, 9, 1], [0, 9, 2], [0, 9, 7], [0, 9, 8]],
        reach: Some(1.0),
    }
}

fn jansen() -> Linkage {
    let (hip, crank) = (dvec2(-0.38, -0.078), dvec2(0.15, 0.0));
    let (top, low) = (
        meet(hip, 0.415, crank, 0.5, 1.0),
        meet(hip, 0.393, crank, 0.619, -1.0),
    );
    let back = meet(hip, 0.401, top, 0.558, 1.0);
    let knee = meet(back, 0.394, low, 0.367, -1.0);
    Linkage {
        name: "Jansen",
        joints: vec![
            DVec2::ZERO,
            hip,
            crank,
            top,
            low,
            back,
            knee,
            meet(knee, 0.657, low, 0.49, -1.0),
        ],
        rods: vec![
            (0, 2),
            (2, 3),
            (1, 3),
            (2, 4),
            (1, 4),
            (1, 5),
            (3, 5),
            (5, 6),
            (4, 6),
            (6, 7),
            (4, 7),
        ],
        nails: 2,
        sides: vec![[1, 2, 3], [1, 2, 4], [5, 4, 6], [6, 4, 7], [1, 3, 5]],
        reach: None,
    }
}

fn linkages() -> Vec<Linkage> {
    let linkage = |name, joints: &[(f64, f64)], rods: &[_], nails, sides: &[_], reach| Linkage {
        name,
        joints: joints.iter().map(|&joint| joint.into()).collect(),
        rods: rods.to_vec(),
        nails,
        sides: sides.to_vec(),
        reach,
    };
    let peaucellier = [
        (0.0, 0.0),
        (0.2, 0.0),
        (0.4, 0.0),
        (0.6, 0.25),
        (0.6, -0.25),
        (0.8, 0.0),
    ];
    let watt = [
        (-0.5, 0.1),
        (0.5, -0.1),
        (0.0, 0.1),
        (0.0, -0.1),
        (0.0, 0.0),
    ];
    let truss = [(0.0, 0.0), (0.2, 0.2), (0.4, 0.0), (0.6, 0.2), (0.8, 0.0)];
    vec![
        linkage(
            "arm",
            &[(0.0, 0.0), (0.3, 0.4), (0.6, 0.0)],
            &[(0, 1), (1, 2)],
            1,
            &[[0, 2, 1]],
            Some(1.0),
        ),
        linkage(
            "rhombus",
            &[(0.0, 0.0), (0.3, 0.4), (0.3, -0.4), (0.6, 0.0)],
            &[(0, 1), (0, 2), (1, 3), (2, 3)],
            1,
            &[[0, 3, 1], [0, 3, 2]],
            Some(1.0),
        ),
        linkage(
            "Peaucellier",
            &peaucellier,
            &[(1, 2), (0, 3), (0, 4), (2, 3), (2, 4), (3, 5), (4, 5)],
            2,
            &[[0, 5, 3], [0, 5, 4]],
            None,
        ),
        linkage(
            "Watt",
            &watt,
            &[(0, 2), (1, 3), (2, 3), (2, 4), (3, 4)],
            2,
            &[],
            None,
        ),
        linkage(
            "truss",
            &truss,
            &[(0, 1), (1, 2), (2, 3), (3, 4), (0, 2), (1, 3), (2, 4)],
            1,
            &[[0, 1, 2], [2, 3, 4]],
            None,
        ),
        scissors(),
        jansen(),
    ]
}

impl Linkage {
    fn build(&self, size: f64) -> Engine {
        let mut text = format!(
            "(set joints (make-vector {} nil))
             (defun join (n end) (if (vector-ref joints n) (pt-eq-2d end (vector-ref joints n)) (vector-set! joints n end)))
             (defun rod (a b length . ends)
               (let ((line (apply make-2d-line ends)))
                 (constrain= (distance-block (line end1) (line end2)) length) (join a (line end1)) (join b (line end2))))
             (defun pull (x y) (assert (drag (last (vector->list joints)) x y)) (map where (vector->list joints)))",
            self.joints.len()
        );
        for &(a, b) in &self.rods {
            let [from, to] = [a, b].map(|joint| self.joints[joint] * size);
            text += &format!(
                "(rod {a} {b} {:?} {:?} {:?} {:?} {:?})",
                from.distance(to),
                from.x,
                from.y,
                to.x,
                to.y
            );
        }
        let mut engine = Engine::new();
        text += &format!("(dotimes (n {}) (nail (vector-ref joints n)))", self.nails);
        engine.eval::<()>(&text).unwrap();
        engine
    }

    fn turns(&self, joints: &[DVec2]) -> Vec<bool> {
        let turn =
            |&[a, b, c]: &[usize; 3]| (joints[b] - joints[a]).perp_dot(joints[c] - joints[a]) > 0.0;
        self.sides.iter().map(turn).collect()
    }
}

#[test]
fn linkages_keep_their_lengths_and_their_branches_at_every_size() {
    for seed in seeds(12) {
        let (dice, size) = (
            &mut Dice::new(seed),
            [1e-9, 1e-4, 0.02, 1.0, 70.0, 1e7][seed as usize % 6],
        );
        for linkage in linkages() {
            let (mut engine, mut angle) = (linkage.build(size), 0.0);
            let pull = |engine: &mut Engine, to: DVec2| -> Vec<DVec2> {
                let joints: Vec<DVec2> = engine.call("pull", (to.x * size, to.y * size)).unwrap();
                joints.into_iter().map(|joint| joint / size).collect()
            };
            for turn in 0..12 {
                angle += dice.spread(if seed % 4 < 2 { 1.5 } else { 0.1 });
                let far = dice.pick(&[0.4, 0.8, 1.0, 1.01, 3.0, 100.0]);
                let target = DVec2::from_angle(angle) * far;
                let mut joints = pull(&mut engine, target);
                let (case, tip) = (
                    format!("{} at {size}, seed {seed}, turn {turn}", linkage.name),
                    joints.len() - 1,
                );
                for &(a, b) in &linkage.rods {
                    let length = linkage.joints[a].distance(linkage.joints[b]);
                    assert!(
                        (joints[a].distance(joints[b]) - length).abs() < 1e-8,
                        "{case}"
                    );
                }
                if let Some(reach) = linkage.reach {
                    assert!(
                        (joints[tip].distance(target) - (far - reach).max(0.0)).abs() < 1e-7,
                        "{case}"
                    );
                }
                if linkage.name == "Peaucellier" {
                    assert!((joints[tip].x - 0.8).abs() < 1e-6, "{case}");
                    joints = pull(&mut engine, dvec2(0.8, 0.1));
                }
                if linkage.reach.is_none_or(|reach| far < reach) {
                    assert_eq!(
                        linkage.turns(&joints),
                        linkage.turns(&linkage.joints),
                        "{case}"
                    );
                }
            }
        }
    }
}

/// Each of these drags overshoots a little, so that its last step leads away from the fold.
#[test]
fn an_arm_that_only_just_reaches_keeps_its_branch() {
    let arm = linkages().remove(0);
    for (from, to, turn) in [
        (1.01, 1.0, 0.0064),
        (1.01, 0.999999, 0.0082),
        (0.999, 0.999999, 0.045),
        (0.99, 1.0, 0.066),
    ] {
        let (mut engine, size) = (arm.build(70.0), 70.0);
        let mut joints: Vec<DVec2> = Vec::new();
        let (before, after) = (-0.1108, turn - 0.1108 + 0.012);
        for (angle, far) in [
            (-0.0476, 0.4),
            (before, from),
            (before + turn, to),
            (after, 100.0),
            (after, 0.8),
        ] {
            let target = DVec2::from_angle(angle) * far * size;
            joints = engine.call("pull", (target.x, target.y)).unwrap();
        }
        assert_eq!(
            arm.turns(&joints),
            arm.turns(&arm.joints),
            "{from} {to} {turn}"
        );
    }
}
