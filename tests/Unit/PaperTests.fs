module Unit.PaperTests

open System.Collections.Generic
open Expecto
open Zbo
open Zbo.Problems

let private accuracy = [
    let ready, start = Synthetic.Quadratic(10, 10, 2.0, 1), Array.create 10 3.0
    let gap method budget (problem: BilevelProblem) seed =
        let result =
            Bilevel.Solve(
                BilevelProblem(problem.Upper, problem.Lower, start, problem.StartY),
                SolveOptions(Method = method, Seed = seed, MaxEvaluations = int64 budget)
            )
        (ready.Psi result.X - ready.Minimum) / (ready.Psi start - ready.Minimum)
    let tuned: (string * BilevelMethod * int) list = [
        "penalty",
        PenaltyMethod(
            OuterStep = 0.1,
            InnerStep = 0.01,
            InnerIterations = 64.0,
            BatchSize = 100.0,
            Penalty = 100.0,
            RadiusX = 1e-5,
            RadiusY = 1e-5
        ),
        400_000
        "hessian",
        HessianMethod(
            OuterStep = 0.1,
            InnerStep = 0.02,
            InnerIterations = 100.0,
            BatchSize = 1000.0,
            InverseStep = 5e-5,
            InverseIterations = 1000.0,
            UpperRadiusX = 1e-5,
            UpperRadiusY = 1e-5,
            LowerRadiusX = 1e-4,
            LowerRadiusY = 1e-4
        ),
        7_000_000
    ]
    for name, method, budget in tuned do
        for kind, problem, target, share in
            [
                "without noise", ready.Problem, 1e-3, 1
                "with seeded noise", ready.WithSeededNoise(1.0).Problem, 2e-2, 4
            ] do
            test $"{name} closes the gap on a 10+10 quadratic {kind}, for 10 seeds of 10" {
                for seed in 1..10 do
                    Expect.isLessThan (gap method (budget / share) problem seed) target $"seed {seed}"
            }
]

let private iterates output steps =
    let answer (x: float) : Core.Answer = { X = [| x |]; Y = [| 0.0 |]; UpperValue = x; Stationarity = None }
    fun seed ->
        let add (kept, k) step =
            Core.Iterates.add
                output
                (Core.Key.child k (Core.Key.ofSeed seed))
                step
                [| float k |]
                (answer (float k + 1.0))
                kept,
            k + 1
        (Core.Iterates.answer
            (Core.Problem.from [| 0.0 |] [| 0.0 |])
            (fst (List.fold add (Core.Iterates.start (answer 0.0), 0) steps)))
            .X[0]

/// The evaluations up to the end of the last iteration.
let private iterating (method: BilevelMethod) (problem: BilevelProblem) =
    let last = ref 0L
    Bilevel.Solve(problem, SolveOptions(Method = method, OnProgress = fun now -> last.Value <- now.Evaluations))
    |> ignore
    last.Value

let private oneInnerStep (iterations: int) (batchSize: Schedule) =
    PenaltyMethod(
        Iterations = iterations,
        OuterStep = 0.1,
        InnerStep = 0.01,
        InnerIterations = 1.0,
        BatchSize = batchSize,
        Penalty = 100.0,
        RadiusX = 1e-5,
        RadiusY = 1e-5
    )

let tests =
    testList "paper" [
        yield! accuracy
        for name, method in methods |> List.take 3 do
            test $"{name} keeps to a ball, a simplex and a caller's projection" {
                let wish (x: float[]) (y: float[]) =
                    square (x[0] - 3.0) + square (y[0] - 4.0)
                let sets = [
                    FeasibleSet.Ball([ 0.0; 0.0 ], 1.0), [ 0.6; 0.8 ]
                    FeasibleSet.Simplex 2.0, [ 0.5; 1.5 ]
                    FeasibleSet.Projection(fun x -> [| min x[0] 1.0; x[1] |]), [ 1.0; 4.0 ]
                ]
                for (set, expected), start in List.zip sets [ [ 0.0; 0.0 ]; [ 1.0; 1.0 ]; [ 0.0; 0.0 ] ] do
                    let problem =
                        bounded wish (fun x y -> square (y[0] - x[1])) start [ 0.0 ] set FeasibleSet.Everywhere
                    nearAll (if name = "auto" then 1e-4 else 0.15) expected (solveWith method 2_000_000 problem).X
            }
            test $"{name} sees that a follower on its bound does not respond" {
                let problem =
                    bounded simpleUpper simpleLower [ 0.9 ] [ 0.0 ] FeasibleSet.Everywhere (boxed [ -5.0 ] [ 0.5 ])
                let result = solveWith method 100_000 problem
                nearAll 0.02 [ 1.0; 0.5 ] [ result.X[0]; result.Y[0] ]
            }
            test $"{name} repeats no evaluation but to test for noise" {
                for noise in [ NoiseKind.Unknown; NoiseKind.None ] do
                    let seen, repeats = HashSet(), ref 0
                    let firstAt = ref System.Int32.MaxValue
                    let watch level (x: float[]) (y: float[]) seed value =
                        if not (seen.Add((level, List.ofArray x, List.ofArray y, seed))) then
                            repeats.Value <- repeats.Value + 1
                            firstAt.Value <- min firstAt.Value seen.Count
                        value
                    let watched = intercept watch (Synthetic.Curved(5, 5, 5.0, 1).Problem)
                    let result =
                        solveWith
                            method
                            600
                            (BilevelProblem(
                                watched.Upper,
                                watched.Lower,
                                watched.StartX,
                                watched.StartY,
                                UpperNoise = noise,
                                LowerNoise = noise
                            ))
                    if name = "auto" then
                        Expect.isLessThanOrEqual repeats.Value (int result.Evaluations / 100) "repeats"
                    else
                        // After the last iteration Auto values the answer.
                        Expect.isGreaterThanOrEqual
                            (int64 firstAt.Value)
                            (Seq.last result.History).Evaluations
                            "the first repeat"
            }
        test "without noise, a batch asks for its base values once" {
            let cost noise =
                let problem =
                    BilevelProblem(
                        objective (fun x y _ -> simpleUpper x y),
                        objective (fun x y _ -> simpleLower x y),
                        [ 0.0 ],
                        [ 0.0 ],
                        UpperNoise = noise,
                        LowerNoise = noise
                    )
                iterating (oneInnerStep 1 (Schedule.Constant 100.0)) problem
            Expect.equal (cost NoiseKind.Unknown, cost NoiseKind.None) (2L + 4L + 600L, 2L + 4L + 303L) "evaluations"
        }
        test "a theorem's plan gives the evaluations that its run takes" {
            let constants = Smoothness(4.0, 2.0, 2.0, 2.0, 1.0)
            for plan in [ Theorem.Penalty(constants, 0.2, 1, 1); Theorem.Hessian(constants, 0.2, 1, 1) ] do
                let result =
                    Bilevel.Solve(
                        simple (),
                        SolveOptions(Method = plan.Method, MaxEvaluations = int64 plan.Evaluations)
                    )
                Expect.equal
                    (float (iterating plan.Method (simple ()) + Core.Valuation.most 1), result.StopReason)
                    (plan.Evaluations, StopReason.IterationLimit)
                    "the run"
        }
        test "schedules are asked for each iteration" {
            let method = oneInnerStep 3 (Schedule.Power(2.0, 1.0))
            Expect.equal (iterating method (simple ())) (2L + 16L + 6L * (2L + 4L + 6L)) "evaluations"
        }
        test "the last iterate, and a tail average of the latest third to half" {
            Expect.equal (iterates Core.Output.Last (List.replicate 9 1.0) 0) 9.0 "last"
            for count in [ 100; 137; 1000 ] do
                near
                    (0.07 * float count)
                    (0.775 * float count)
                    (iterates Core.Output.TailAverage (List.replicate count 1.0) 0)
        }
        test "the random iterate is drawn in proportion to its step" {
            let draws = List.init 20_000 (iterates Core.Output.RandomIterate [ 5.0; 3.0; 2.0 ])
            for iterate, chance in [ 0.0, 0.5; 1.0, 0.3; 2.0, 0.2 ] do
                near
                    (5.0 * sqrt (chance * (1.0 - chance) / 20_000.0))
                    chance
                    (draws |> List.averageBy (fun x -> if x = iterate then 1.0 else 0.0))
        }
    ]
