/// Integers for the leader, and log scales.
module Unit.VariableTests

open System
open Expecto
open Zbo
open Unit.Statements

/// A narrow valley. Its relaxed minimum rounds to (4, 4), where no unit move helps, and the best point is (6, 5).
let private valley (x: float[]) =
    200.0 * square (x[0] - 2.0 * x[1] + 4.0)
    + square (x[1] - 4.6)
    + (if x.Length > 2 then square (x[2] - x[0] / 4.0) else 0.0)

let private follows (x: float[]) (y: float[]) =
    Array.sum (Array.map2 (fun a b -> cosh (b - a / 2.0)) x y)

/// The follower halves x, whose first two entries are integers from 0 to 12. Every call is logged.
let private onLattice (follower: FollowerKind) (size: int) (noise: NoiseKind) (psi: float[] -> int -> float) =
    let calls = ResizeArray<Level * float[]>()
    let logged level (x: float[]) (value: 'T) =
        calls.Add((level, x))
        value
    let problem =
        BilevelProblem(
            objective (fun x y seed -> logged Level.Upper x (psi (Core.Vec.scale 2.0 y) seed)),
            objective (fun x y _ -> logged Level.Lower x (follows x y)),
            Array.create size 1.0,
            Array.create size 0.0,
            Follower = follower,
            XSet = boxed (List.replicate size -0.5) (List.replicate size 12.5),
            XInteger = Array.init size (fun i -> i < 2),
            UpperNoise = noise,
            LowerNoise = noise
        )
    let solver =
        FollowerSolver(fun x _ _ -> logged Level.Respond (x.ToArray()) (Core.Vec.scale 0.5 (x.ToArray())))
    (if follower = FollowerKind.Cost then problem else problem.WithSolver solver), calls

let private followers = [ FollowerKind.Cost; FollowerKind.Solver; FollowerKind.Both ]

let private integers =
    testList "integers" [
        for follower in followers do
            test $"with {follower}, the best point of a valley is found, alone and mixed, and no fraction is sent" {
                for size in [ 2; 3 ] do
                    let problem, calls = onLattice follower size NoiseKind.Unknown (fun x _ -> valley x)
                    let result = solve problem
                    Expect.equal
                        (result.StopReason, result.X[0], result.X[1])
                        (StopReason.Converged, 6.0, 5.0)
                        $"{result}"
                    near 1e-4 0.16 result.UpperValue
                    Expect.all
                        calls
                        (fun (_, x) ->
                            x[..1] |> Array.forall (fun at -> Double.IsInteger at && at >= 0.0 && at <= 12.0))
                        "a fraction"
                    Expect.isNull result.Hypergradient "a slope that was not measured"
            }
            test $"with {follower}, the leader's constraints hold, or none can" {
                let problem = fst (onLattice follower 2 NoiseKind.Unknown (fun x _ -> valley x))
                let limited (most: float) =
                    problem |> ConstraintTests.atMostZero Level.Upper (fun x _ -> x[0] + x[1] - most) |> solve
                let result = limited 8.0
                Expect.equal (result.StopReason, List.ofSeq result.X) (StopReason.Converged, [ 4.0; 4.0 ]) $"{result}"
                Expect.isFalse result.Constraints[0].Multiplier.HasValue "a price that was not measured"
                Expect.equal (limited -1.0).StopReason StopReason.Infeasible "no feasible point"
            }
        testPropertyWithConfig
            { seeded with maxTest = 10 }
            "an equality holds from below too, where breaking it would pay"
            (fun (pick: byte) ->
                let half = float (2 + int pick % 8)
                let result =
                    fst (onLattice FollowerKind.Cost 2 NoiseKind.Unknown (fun x _ -> square x[0] + square x[1]))
                    |> ConstraintTests.zero Level.Upper (fun x _ -> x[0] + x[1] - 2.0 * half)
                    |> solve
                Expect.equal (List.ofSeq result.X) [ half; half ] $"{result}")
        test "no lattice point is solved twice without noise" {
            for follower in [ FollowerKind.Solver; FollowerKind.Both ] do
                let problem, calls = onLattice follower 2 NoiseKind.None (fun x _ -> valley x)
                Expect.equal (solve problem).StopReason StopReason.Converged "the stop reason"
                let solved = [
                    for level, x in calls do
                        if level = Level.Respond then
                            x
                ]
                Expect.equal (List.distinct solved) solved "the points"
        }
        test "under noise, a point is called converged only if no neighbour is better in the mean" {
            let psi (x: float[]) =
                square (x[0] - 5.4) + square (x[1] - 3.0)
            let results = [
                for seed in 1..6 do
                    let problem, _ =
                        onLattice FollowerKind.Solver 2 NoiseKind.Unknown (fun x seed ->
                            psi x + 0.5 * normal 0 seed * x[0])
                    Bilevel.Solve(problem, SolveOptions(Seed = seed, MaxEvaluations = 100_000L))
            ]
            for result in results do
                Expect.equal (result.StopReason, List.ofSeq result.X) (StopReason.Converged, [ 5.0; 3.0 ]) $"{result}"
                near (4.0 * result.UpperValueStandardError.Value) 0.16 result.UpperValue
        }
        test "one scenario, or too few to tell, upholds no unit move" {
            let rises scenarios slack each =
                (Core.LatticeRound.risesAround scenarios slack each).IsPassed
            Expect.isTrue (rises ([], 1) 0.0 [ [| 0.0 |]; [| 2.0 |] ]) "exact"
            Expect.isFalse (rises ([], 1) 0.5 [ [| -1.0 |] ]) "a lower neighbour"
            Expect.isFalse (rises ([ Core.Upper ], 16) 0.0 [ Array.create 16 1.0 ]) "few scenarios"
            Expect.isFalse
                (rises ([ Core.Upper ], 64) 0.0 [ Array.init 64 (fun k -> 0.1 + normal 0 k) ])
                "a rise within the noise"
        }
        test "few calls are all spent, a target stops a run, and failures are gone round" {
            let problem, _ =
                onLattice FollowerKind.Solver 2 NoiseKind.Unknown (fun x _ -> if x[0] > 8.0 then nan else valley x)
            let result = Bilevel.Solve(problem, SolveOptions(MaxResponses = 100L))
            Expect.sequenceEqual result.X [ 6.0; 5.0 ] $"{result}"
            Expect.isGreaterThan result.Responses 90L "calls"
            Expect.equal
                (Bilevel.Solve(problem, SolveOptions(Target = 5.0))).StopReason
                StopReason.TargetReached
                "a target"
        }
        test "without bounds, globally, on a log scale, and in F#" {
            let model (start: float) (region: Core.Region) =
                Core.Model.create (Core.Costs.exact (fun _ y -> square (log (abs y[0] + 1.0) - log 38.2)) simpleLower) {
                    Core.Problem.from [| start |] [| 0.0 |] with
                        XRegion = region
                        YBox = Some(cube 1 -10.0 1e5)
                }
                |> Core.Model.withIntegers [| true |]
            let wide = model 1.0 (Core.Within(cube 1 1.0 1e4))
            for stated in
                [
                    model 20.0 Core.Everywhere
                    Core.Model.searchingGlobally wide
                    Core.Model.withLogarithms Core.Upper [| true |] wide
                ] do
                let outcome = (Core.Model.solve stated).Outcome
                Expect.equal (outcome.Stop, outcome.X) (Core.Stop.Converged, [| 37.0 |]) $"{outcome}"
        }
        test "what cannot be done is refused by name" {
            let problem, _ = onLattice FollowerKind.Cost 2 NoiseKind.Unknown (fun x _ -> valley x)
            let other (start: float) set flags =
                BilevelProblem(problem.Upper, problem.Lower, [ start; 1.0 ], [ 0.0; 0.0 ], XSet = set, XInteger = flags)
            for action, message in
                [
                    (fun () -> solveWith penalty 100 problem), "cannot handle integers"
                    (fun () -> Bilevel.Hypergradient(problem, [ 1.0; 1.0 ])), "no gradient along an integer"
                    (fun () -> Bilevel.Respond(problem, [ 1.5; 1.0 ])), "x[0] is integer"
                    (fun () -> solve (other 1.0 (FeasibleSet.Simplex 2.0) [| true; true |])), "Integers take bounds"
                    (fun () -> solve (other 1.0 FeasibleSet.Everywhere [| true |])), "has 1 entries, but x has 2"
                ] do
                mentions message (thrown<ArgumentException>(action >> box)).Message
            nearAll 1e-4 [ 1.5; 2.0 ] (Bilevel.Respond(problem, [ 3.0; 4.0 ])).Y
        }
    ]

/// The follower's y is the square of x, and the leader wants it at 1e-8.
let private decades (follower: FollowerKind) =
    BilevelProblem(
        objective (fun _ y _ -> square (log10 y[0] + 8.0)),
        objective (fun x y _ -> square (log y[0] - 2.0 * log x[0])),
        [ 3.0 ],
        [ 1.0 ],
        Follower = follower,
        XSet = boxed [ 1e-8 ] [ 1e4 ],
        YSet = boxed [ 1e-17 ] [ 1e9 ],
        XLogarithmic = [ true ],
        YLogarithmic = [ true ]
    )

let private logarithms =
    testList "log scales" [
        for follower in followers do
            test $"with {follower}, twelve decades take few evaluations, and the result is in plain units" {
                let problem = decades follower
                let result =
                    solve (
                        if follower = FollowerKind.Cost then
                            problem
                        else
                            problem.WithSolver(FollowerSolver(fun x _ _ -> [| x[0] * x[0] |]))
                    )
                Expect.equal result.StopReason StopReason.Converged $"{result}"
                nearAll 1e-2 [ 1.0; 1.0 ] [ result.X[0] / 1e-4; result.Y[0] / 1e-8 ]
                Expect.isLessThan result.Evaluations 400L "evaluations"
            }
        test "slopes are in plain units, a bound is met exactly, and the paper's methods take them too" {
            let problem = decades FollowerKind.Cost
            near 1e-3 (2.0 * 6.0 * 2.0 / (0.1 * log 10.0)) (Bilevel.Hypergradient(problem, [ 0.1 ])).Hypergradient[0]
            let bounded =
                BilevelProblem(
                    problem.Upper,
                    problem.Lower,
                    [ 3.0 ],
                    [ 1.0 ],
                    XSet = boxed [ 0.007 ] [ 1e4 ],
                    YSet = problem.YSet,
                    XLogarithmic = [ true ],
                    YLogarithmic = [ true ]
                )
            Expect.equal (solve bounded).X[0] 0.007 "x"
            near 1.0 -4.0 (log10 (solveWith (PenaltyMethod(OuterStep = 0.1, InnerStep = 0.01)) 40_000 problem).X[0])
        }
        testPropertyWithConfig
            { seeded with maxTest = 20 }
            "a bound's multiplier is the slope of ψ in plain units"
            (fun (pick: byte) ->
                let least = 10.0 ** (float pick / 64.0 - 2.0)
                let result =
                    BilevelProblem(
                        objective (fun x y _ -> x[0] * y[0]),
                        objective (fun x y _ -> square (y[0] - x[0])),
                        [ 5.0 * least ],
                        [ least ],
                        XSet = boxed [ least ] [ 100.0 * least ],
                        XLogarithmic = [ true ]
                    )
                    |> solve
                near (1e-2 * least) (2.0 * least) (Seq.exactlyOne result.ActiveBounds).Multiplier.Value)
        test "they need a min above 0, and a checkpoint knows them" {
            let unbounded = BilevelProblem([ 1.0 ], [ 1.0 ], XLogarithmic = [ true ])
            mentions
                "x[0] is logarithmic, so it needs a min above 0"
                (thrown<ArgumentException>(unbounded.Validate >> box)).Message
            Expect.contains (unbounded.Fingerprint()).Keys "log scales of x" "the fingerprint"
            Expect.sequenceEqual
                (BilevelProblem([ 1.0 ], [ 1.0 ], XInteger = [ false ]).Fingerprint())
                (BilevelProblem([ 1.0 ], [ 1.0 ]).Fingerprint())
                "none"
        }
    ]

let tests = testList "variables" [ integers; logarithms ]
