/// Failed evaluations and awkward problems, for every method.
module Unit.FailureTests

open System
open Expecto
open Zbo
open Zbo.Problems

let private failing (fails: Level -> float[] -> float[] -> bool) (failure: float) =
    intercept (fun level x y _ value -> if fails level x y then failure else value)

let private isFinite (result: BilevelResult) =
    Expect.all (Seq.append result.X result.Y) Double.IsFinite "the answer"
    // A paper method's value needs calls at its answer, which may fail.
    Expect.isTrue (Double.IsFinite result.UpperValue || result.Method <> "auto") "the value"

let private forMethod (name: string) (method: BilevelMethod) =
    let tolerance =
        if name = "auto" then 1e-3
        elif name = "penalty" then 0.1
        else 0.25
    let run = solveWith method 100_000
    testList name [
        test "random failures are counted, and change nothing much" {
            for failure in [ nan; infinity; -infinity ] do
                let random, failures = Random 1, ref 0L
                let fails _ _ _ =
                    random.NextDouble() < 0.05 && Threading.Interlocked.Increment &failures.contents > 0L
                let result = run (failing fails failure (simple ()))
                Expect.equal result.FailedEvaluations failures.Value "failures"
                near tolerance 2.0 result.X[0]
        }
        test "points that always fail, scattered at random, are dropped" {
            let fails _ (x: float[]) (y: float[]) =
                (x, y) <> ([| 0.0 |], [| 0.0 |]) && Core.Key.uniform (Core.Key.ofSeed (hash (x[0], y[0]))) < 0.05
            near tolerance 2.0 (run (failing fails nan (simple ()))).X[0]
        }
        test "a failing region beyond the answer is stepped back from" {
            let result =
                run (failing (fun _ x _ -> x[0] > 2.5) nan (problemOf simpleUpper simpleLower [ -20.0 ] [ 0.0 ]))
            near tolerance 2.0 result.X[0]
        }
        test "a failing region before the answer never ends as converged" {
            let result = run (failing (fun _ x _ -> x[0] > 1.0) nan (simple ()))
            Expect.notEqual result.StopReason StopReason.Converged "the reason"
            isFinite result
            near 0.3 1.0 result.X[0]
        }
        test "a failure at the start names the level, the point and the seed" {
            let result =
                run (
                    failing
                        (fun level _ _ -> level = Level.Lower)
                        nan
                        (problemOf simpleUpper simpleLower [ 0.25 ] [ 0.5 ])
                )
            Expect.equal result.StopReason StopReason.Failed "the reason"
            Expect.isLessThan result.Evaluations 20L "evaluations"
            mentions $"lower level with seed {result.LastFailure.Seed} at x = [0.25], y = [0.5]" result.Advice
        }
        test "a long run of failures stops the run, with the answer so far" {
            let problem, calls = counting (Synthetic.Curved(3, 3, 5.0, 1).Problem)
            let result = run (failing (fun _ _ _ -> calls.Value > 150L) nan problem)
            Expect.equal result.StopReason StopReason.Failed "the reason"
            Expect.isLessThan result.Evaluations 3000L "evaluations"
            isFinite result
        }
        test "a start on a bound" {
            near
                tolerance
                2.0
                (run (bounded simpleUpper simpleLower [ 0.0 ] [ 5.0 ] (boxed [ 0.0 ] [ 5.0 ]) (boxed [ 0.0 ] [ 5.0 ])))
                    .X[0]
        }
        test "variables fixed by equal bounds, even all of them" {
            let some =
                run (
                    bounded
                        simpleUpper
                        simpleLower
                        [ 0.0; 7.0 ]
                        [ 0.0; 8.0 ]
                        (boxed [ -5.0; 7.0 ] [ 5.0; 7.0 ])
                        (boxed [ -5.0; 8.0 ] [ 5.0; 8.0 ])
                )
            nearAll tolerance [ 2.0; 7.0 ] some.X
            let all =
                run (bounded simpleUpper simpleLower [ 1.0 ] [ 1.0 ] (boxed [ 1.0 ] [ 1.0 ]) (boxed [ 1.0 ] [ 1.0 ]))
            Expect.equal (all.X[0], all.Y[0], all.UpperValue) (1.0, 1.0, 4.0) "the only point"
        }
        test "a box narrower than the radius" {
            let problem =
                bounded simpleUpper simpleLower [ 0.0 ] [ 0.0 ] (boxed [ 0.0 ] [ 1e-7 ]) FeasibleSet.Everywhere
            let result = run (failing (fun _ x _ -> x[0] < 0.0 || x[0] > 1e-7) nan problem)
            Expect.equal result.FailedEvaluations 0L "calls outside"
            isFinite result
            // Second differences across so narrow a box are all noise.
            if name <> "hessian" then
                Expect.isGreaterThan result.X[0] 5e-8 "it leans to the better bound"
        }
        test "a budget smaller than one iteration returns the start" {
            let result = solveWith method 5 (simple ())
            Expect.equal
                (result.StopReason, result.X[0], Double.IsNaN result.UpperValue)
                (StopReason.EvaluationLimit, 0.0, true)
                "the result"
        }
        test "constant costs leave the start alone" {
            let result = run (problemOf (fun _ _ -> 7.0) (fun _ _ -> 7.0) [ 0.5 ] [ 0.25 ])
            Expect.equal (result.X[0], result.Y[0], result.UpperValue) (0.5, 0.25, 7.0) "the result"
            Expect.notEqual result.StopReason StopReason.Converged "a flat follower has no one answer"
        }
    ]

/// The evaluations after which the answer stays within the gap.
let private cost gap (ready: ReadyProblem) seed =
    let reached = ref infinity
    let see (now: SolveProgress) =
        reached.Value <-
            if ready.RelativeGap now.X <= gap then
                min reached.Value (float now.Evaluations)
            else
                infinity
    Bilevel.Solve(ready.Problem, SolveOptions(Seed = seed, MaxEvaluations = 30_000L, Progress = Watcher see))
    |> ignore
    reached.Value

let tests =
    testList "failures" [
        for name, method in List.take 3 methods do
            forMethod name method
        test "with 5% of calls failing, auto needs at most twice the evaluations" {
            let quadratic = Synthetic.Quadratic(6, 6, 10.0, 1)
            let kinds: (float * (int -> ReadyProblem)) list = [
                1e-4, fun _ -> quadratic
                1e-4, fun _ -> Synthetic.Bounded(6, 6, 10.0, 1)
                1e-3, fun _ -> quadratic.Rounded 6
                1e-2, fun _ -> quadratic.WithSeededNoise 0.3
                1e-2, fun seed -> quadratic.WithFreshNoise(0.1, seed)
            ]
            for gap, make in kinds do
                let median (change: int -> ReadyProblem -> ReadyProblem) =
                    (List.sort [ for seed in 1..5 -> cost gap (change seed (make seed)) seed ])[2]
                let clean = median (fun _ ready -> ready)
                Expect.isLessThan clean infinity (make 0).Name
                Expect.isLessThanOrEqual
                    (median (fun seed ready -> ready.WithFailures(0.05, seed)))
                    (2.0 * clean)
                    (make 0).Name
        }
    ]
