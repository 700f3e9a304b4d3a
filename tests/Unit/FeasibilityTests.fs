/// Constraints hold for every y of a worst case, and "infeasible" is said only after a search for a feasible point.
module Unit.FeasibilityTests

open Expecto
open Zbo
open Unit.Statements
open Unit.ConstraintTests

let private isAt (x: float list) (result: BilevelResult) =
    Expect.equal result.StopReason StopReason.Converged $"{result}"
    nearAll 2e-3 x result.X

let private everyY =
    let design (x: Range) =
        inRanges (fun x y -> square (x[0] - 3.0) + y[0]) None x (within -1.0 1.0 [ 0.0 ])
        |> atMostZero Level.Upper (fun x y -> x[0] - y[0] - 2.0)
    let real = design (within -5.0 5.0 [ 0.0 ])
    testList "for every y" [
        test "a constraint is held at its own worst y, which the result shows" {
            let result = solve real
            isAt [ 1.0 ] result
            near 1e-6 5.0 result.UpperValue
            nearAll 1e-6 [ -1.0 ] result.Constraints[0].WorstY
            near 1e-3 4.0 result.Constraints[0].Multiplier.Value
        }
        test "and so it is with integers, and in a global search" {
            isAt [ 1.0 ] (solve (design (integers -5.0 5.0 [ -4.0 ])))
            isAt [ 1.0 ] (Bilevel.Solve(real, SolveOptions(Method = methodOf Globally)))
        }
        test "a plan is valued in the same way" {
            let found = Bilevel.Respond(real, [ 2.5 ]).Constraints[0]
            near 1e-6 1.5 found.Violation
        }
        test "a worst y that moves with x is followed" {
            // Half-planes for every angle leave the unit disc.
            inRanges
                (fun x y -> -3.0 * x[0] - 4.0 * x[1] + y[0])
                None
                (within -2.0 2.0 [ 0.1; -0.1 ])
                (within -2.0 2.0 [ 0.0 ])
            |> atMostZero Level.Upper (fun x y -> x[0] * cos y[0] + x[1] * sin y[0] - 1.0)
            |> solve
            |> isAt [ 0.6; 0.8 ]
        }
        test "an equality holds on both its sides" {
            inRanges
                (fun x y -> square (x[0] - 1.0) + square (x[1] - 2.0) + y[0])
                None
                (within -5.0 5.0 [ 2.0; 0.0 ])
                (within -1.0 1.0 [ 0.5 ])
            |> zero Level.Upper (fun x y -> x[0] * (y[0] - 1.0))
            |> solve
            |> fun result -> nearAll 1e-3 [ 0.0; 2.0 ] result.X
        }
    ]

let private stepped (holds: float[] -> bool) (whole: bool list) =
    let cost (x: float[]) =
        square (x[0] - 1.0) + square (x[1] - 8.0) + square (x[2] - 5.0)
    behindSolver (fun _ -> true) cost false { within 0.0 12.0 [ 0.0; 6.0; 4.0 ] with Whole = whole }
    |> atMostZero Level.Upper (fun x _ -> if holds x then -1.0 else 4.6)

let private finding =
    testList "finding a feasible point" [
        test "integers that the follower's constraints rule out are passed over" {
            let solver = FollowerSolver(fun x _ _ -> [| min (x[0] + x[1]) 4.0 |])
            let problem =
                inRanges
                    (fun x _ -> square (x[0] - 5.0) + square (x[1] - 5.0))
                    (Some(fun _ y -> y[0]))
                    (integers 0.0 8.0 [ 5.0; 5.0 ])
                    (within 0.0 4.0 [ 1.0 ])
                |> atMostZero Level.Lower (fun x y -> x[0] + x[1] - y[0])
            for seed in 0..2 do
                isAt [ 2.0; 2.0 ] (Bilevel.Solve(problem.WithSolver solver, SolveOptions(Seed = seed)))
        }
        test "y may start where its constraint has no slope" {
            problemOf (fun x y -> square (x[0] - 0.75) + square (y[0] - 0.6)) (fun x y -> -x[0] * y[0] - y[1]) [ 0.3 ] [
                0.0
                0.0
            ]
            |> zero Level.Lower (fun _ y -> square y[0] + square y[1] - 1.0)
            |> solve
            |> isAt [ 0.75 ]
        }
        test "a violation that has a local minimum is left for the rest of the box" {
            inRanges (fun x _ -> square x[0]) (Some simpleLower) (within -3.0 3.0 [ 1.5 ]) (within -3.0 3.0 [ 0.0 ])
            |> atMostZero Level.Upper (fun x _ -> square (x[0] * x[0] - 4.0) + x[0])
            |> solve
            |> fun result ->
                Expect.equal result.StopReason StopReason.Converged $"{result}"
                Expect.isLessThan result.X[0] -1.0 "x"
        }
        for name, whole in [ "reals", []; "an integer", [ true; false; false ] ] do
            test $"a step in a constraint is crossed with {name}, and read as it is" {
                for seed in 0..3 do
                    let result = solveIn 120 seed (stepped (fun x -> x[1] < 2.0 && x[2] > 9.0) whole)
                    let found = result.Constraints[0]
                    Expect.equal (found.Value, found.IsActive, found.Violation) (-1.0, false, 0.0) $"{result}"
            }
        test "a step is not taken for noise that excuses it" {
            let holds (x: float[]) = x[0] > 3.0 && x[1] < 1.0
            let upper (x: float[]) (y: float[]) =
                simpleUpper x y + simpleUpper x[1..] y[1..]
            let lower (x: float[]) (y: float[]) =
                simpleLower x y + simpleLower x[1..] y[1..]
            let problem =
                inRanges upper (Some lower) (within 0.0 5.0 [ 0.5; 4.0 ]) (within -infinity infinity [ 0.0; 0.0 ])
                |> atMostZero Level.Upper (fun x _ -> if holds x then -1.0 else 4.6)
            for seed in 0..3 do
                let result = Bilevel.Solve(problem, SolveOptions(Seed = seed))
                Expect.isTrue (holds (Array.ofSeq result.X)) $"{result}"
        }
        test "a violation is in the constraint's own units" {
            let result = solveIn 60 1 (stepped (fun _ -> false) [])
            Expect.equal (result.StopReason, result.Constraints[0].Violation) (StopReason.Infeasible, 4.6) "the result"
        }
    ]

let tests = testList "feasibility" [ everyY; finding ]
