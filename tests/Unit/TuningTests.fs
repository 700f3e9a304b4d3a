/// The paper's methods with parameters left out.
module Unit.TuningTests

open Expecto
open Zbo
open Zbo.Problems

/// The simple problem with its costs multiplied by a and b, x in units of u and y in units of v.
let private inUnits (a, b, u, v) =
    problemOf
        (fun x y -> a * simpleUpper [| x[0] / u |] [| y[0] / v |])
        (fun x y -> b * simpleLower [| x[0] / u |] [| y[0] / v |]) [ 0.0 ] [ 0.0 ]

let private units = [ 100.0, 100.0, 100.0, 1.0; 1e-3, 1e3, 1.0, 1.0; 1.0, 1.0, 1e3, 1e-3; 1e6, 1e-6, 1e5, 1e-5 ]

let private xIn method (_, _, u, _ as own) =
    Bilevel.Solve(inUnits own, SolveOptions(Method = method)).X[0] / u

let private costs, start =
    Core.Costs.exact simpleUpper simpleLower, Core.Problem.from [| 0.0 |] [| 0.0 |]

/// The x of every call in a run's first iterations.
let private asked method problem =
    let seen = ResizeArray()
    let options =
        SolveOptions(Method = method, MaxEvaluations = 2000L, OnEvaluation = fun made -> seen.Add made.Point)
    Bilevel.Solve(problem, options) |> ignore
    seen |> Seq.take 1000 |> Seq.map (fun point -> point.X[0], point.Y[0]) |> List.ofSeq

let tests =
    testList "tuning" [
        test "the penalty method solves the simple problem, in any units" {
            for own in (1.0, 1.0, 1.0, 1.0) :: units do
                near 2e-3 2.0 (xIn (PenaltyMethod()) own)
        }
        test "the Hessian method takes the same steps in units up to a thousandfold" {
            let method = HessianMethod(Iterations = 60)
            // Beyond that, rounding hides ψ's curvature from the first pilot, and the first steps differ.
            for own in units[..2] do
                near 2e-3 (xIn method (1.0, 1.0, 1.0, 1.0)) (xIn method own)
        }
        test "its mean answer is the simple problem's" {
            let answers = [|
                for seed in 1..40 ->
                    Bilevel
                        .Solve(
                            simple (),
                            SolveOptions(Method = HessianMethod(), Seed = seed, MaxEvaluations = 100_000L)
                        )
                        .X[0]
            |]
            Expect.isLessThan (Core.Sample.standardError answers) 0.03 "the standard error"
            near (4.0 * Core.Sample.standardError answers) 2.0 (Array.average answers)
        }
        for name, ready, target in
            [
                "hidden units", Synthetic.Curved(8, 8, 10.0, 10).WithVariableUnits(2.0, false, 1), 1e-4
                "rounded values", Synthetic.Curved(8, 8, 10.0, 11).Rounded 6, 1e-3
                "seeded noise", Synthetic.Curved(6, 6, 10.0, 13).WithSeededNoise 0.5, 3e-2
                "fresh noise", Synthetic.Curved(5, 5, 10.0, 15).WithFreshNoise(0.02, 1), 3e-2
                "too many variables for whole Hessians", Synthetic.Curved(100, 4, 10.0, 6), 0.1
            ] do
            test $"the penalty method copes with {name}" {
                Expect.isLessThan
                    (ready.RelativeGap (solveWith (PenaltyMethod()) 60_000 ready.Problem).X)
                    target
                    "the gap"
            }
        test "the result lists what was chosen, and keeps what was given" {
            let listed = (solveWith (PenaltyMethod(InnerStep = 0.05)) 5000 (simple ())).Parameters
            let inUnits name scale = listed[name] / square listed[scale]
            Expect.equal (listed["InnerStep"], listed["YScale[0]"]) (0.05, 1.0) "the step is in y's own units"
            near 1e-3 4.0 (inUnits "HyperSmoothness" "XScale[0]")
            near 1e-3 2.0 (inUnits "LowerConvexity" "YScale[0]")
            for name in [ "OuterStep"; "InnerIterations"; "BatchSize"; "Penalty"; "RadiusX"; "RadiusY" ] do
                Expect.isGreaterThan listed[name] 0.0 name
        }
        for name, method in methods[1..2] do
            test $"{name} with scales runs as it does on the scaled problem" {
                let plain = inUnits (1.0, 1.0, 1024.0, 0.125)
                let scaled =
                    BilevelProblem(plain.Upper, plain.Lower, [ 0.0 ], [ 0.0 ], XScale = [ 1024.0 ], YScale = [ 0.125 ])
                Expect.equal
                    (asked method scaled |> List.map (fun (x, y) -> x / 1024.0, y / 0.125))
                    (asked method (simple ()))
                    "the points"
            }
        test "a divergence names the step to lower, and returns the start" {
            for name, method in
                [
                    "OuterStep", PenaltyMethod(OuterStep = 50.0) :> BilevelMethod
                    "InnerStep", PenaltyMethod(InnerStep = 5.0)
                    "OuterStep", HessianMethod(OuterStep = 50.0, InverseStep = 0.01)
                ] do
                let result = solveWith method 200_000 (simple ())
                Expect.equal (result.StopReason, result.X[0]) (StopReason.Diverged, 0.0) "the end"
                mentions $"Lower {name} from" result.Advice
        }
        test "so it does in F#, with every parameter given" {
            let settings =
                { Core.Penalty.defaults with Penalty = 100.0; RadiusX = 1e-5; RadiusY = 1e-5 }
                |> Core.Penalty.outerStep 0.05
                |> Core.Penalty.innerStep 2.0
                |> Core.Penalty.innerIterations 20
                |> Core.Penalty.batchSize 10
            let outcome = Core.Penalty.create settings start (Core.Key.ofSeed 1) |> Core.Solve.run 50_000L costs
            mentions "Lower InnerStep from 2 to about 0.12" outcome.Summary
        }
        test "an answer that is worse than the start is not returned" {
            // Each step overshoots from one bound to the other, and ψ is lower at the start than at either.
            let problem =
                bounded simpleUpper simpleLower [ 1.0 ] [ 0.0 ] (boxed [ -20.0 ] [ 20.0 ]) FeasibleSet.Everywhere
            let result = solveWith (PenaltyMethod(OuterStep = 50.0, Answer = AnswerKind.Last)) 20_000 problem
            nearAll 1e-6 [ 1.0; 1.0; 4.0 ] [ result.X[0]; result.Y[0]; result.UpperValue ]
            mentions "the start is the answer. Lower OuterStep" result.Advice
        }
        test "chosen steps recover where the follower stiffens on the way" {
            let stiffening (x: float[]) (y: float[]) =
                exp (6.0 * min x[0] 1.0) * simpleLower x y
            near 0.01 2.0 (solveWith (PenaltyMethod()) 200_000 (problemOf simpleUpper stiffening [ 0.0 ] [ 0.0 ])).X[0]
        }
        test "a variant is handed the chosen parameters" {
            let halved settings problem key k x followers =
                Core.Penalty.pass settings problem key k x followers
                |> Core.Ask.map (
                    Option.map (fun found -> { found with Direction = Core.Vec.scale 0.5 found.Direction })
                )
            let upper (x: float[]) y = 1e6 * simpleUpper x y
            let outcome =
                Core.Penalty.variant "halved" Core.Penalty.defaults Core.Penalty.start halved start (Core.Key.ofSeed 1)
                |> Core.Solve.run 20_000L (Core.Costs.exact upper simpleLower)
            near 2e-3 2.0 outcome.X[0]
        }
        test "a checkpoint that stores the old defaults belongs to a method without parameters" {
            let header signature =
                RunHeader(readOnlyDict [], signature, 0)
            let stored step =
                header
                    $"penalty OuterStep={step} InnerStep=0.01 InnerIterations=64 BatchSize=100 Answer=TailAverage Penalty=100 RadiusX=1E-05 RadiusY=1E-05"
            Expect.isEmpty ((stored "0.1").Differences(header (PenaltyMethod().Signature))) "the differences"
            Expect.isNonEmpty ((stored "0.2").Differences(header (PenaltyMethod().Signature))) "a step that was given"
        }
    ]
