/// The search for many variables on a small budget.
module Unit.SketchTests

open System
open Expecto
open Zbo
open Zbo.Problems
open Unit.Statements

let private ready = Synthetic.Quadratic(300, 8, 3.0, 1)
let private noisy = ready.WithSeededNoise 0.3

let private sketched (budget: int) (problem: BilevelProblem) =
    let result = solveWith (AutoMethod()) budget problem
    Expect.equal result.Strategy "random directions" "the strategy"
    result

let private estimates =
    test "a sketch's gradient is unbiased, and exact along its whole directions" {
        let size, draws = 12, 20_000
        let gradient, whole =
            Array.init size (fun i -> float (i - 3)), Array.create size (1.0 / sqrt (float size))
        let estimate (draw: int) =
            let sketch = Core.Sketch.draw Core.InX (Core.Box.unbounded size) 3 [| whole |] (Core.Key.ofSeed draw)
            let alongRuns = Core.Vec.multiply sketch.Signs gradient |> Array.chunkBySize 4 |> Array.map Array.sum
            let exact = [| Core.Vec.dot whole gradient |]
            Core.Sketch.gradient sketch exact (Core.Sketch.remainder sketch 1 (Array.append alongRuns exact))
        let all = Array.init draws estimate
        near 1e-12 (Core.Vec.dot whole gradient) (Core.Vec.dot whole all[0])
        for truth, sample in Array.zip gradient (Array.transpose all) do
            near (4.0 * Core.Sample.standardError sample) truth (Array.average sample)
    }

let tests =
    testList "sketch" [
        estimates
        test "the gate checks the centres of its probes, and not every point" {
            let batches = runsOf 20_000L (inCore (AutoMethod()) noisy.Problem) |> Seq.choose Core.Gate.pending
            let marked, others =
                List.ofSeq batches |> List.partition (fun batch -> box batch.Reader :? Core.ProbeReader)
            Expect.isGreaterThan (marked |> List.sumBy _.Count) (3 * (others |> List.sumBy _.Count)) "points"
        }
        test "it follows the part of the slope that comes through y" {
            // The leader's cost has no x in it, so its own slope is 0.
            let n = 3000
            let result =
                problemOf
                    (fun _ y -> square (y[0] - 3.0))
                    (fun x y -> square (y[0] - Array.sum x / 100.0))
                    (List.replicate n 0.0)
                    [ 0.0 ]
                |> solveWith (AutoMethod()) 6000
            Expect.equal result.Strategy "random directions" "the strategy"
            Expect.isEmpty result.Warnings "a y that starts at its answer is on no kink"
            Expect.isLessThan (square (Seq.sum result.X / 100.0 - 3.0)) (9.0 / 5.0) "ψ, which starts at 9"
        }
        test "it gains most of the gap, and spends its budget" {
            let result = sketched 30_000 noisy.Problem
            Expect.isLessThan (ready.RelativeGap result.X) 0.2 "the relative gap"
            Expect.isGreaterThan result.Evaluations 29_000L "evaluations"
            Expect.equal result.StopReason StopReason.EvaluationLimit "the reason"
        }
        test "the result does not jump where the choice of search flips" {
            let small = Synthetic.Curved(388, 12, 3.0, 1)
            for problem, flip in [ small.WithSeededNoise(0.5).Problem, 300.0; small.Problem, 2.0 ] do
                let runs = [
                    for side in [ 0.95; 1.15 ] -> solveWith (AutoMethod()) (int (side * flip * 1212.0)) problem
                ]
                let gaps = runs |> List.map (_.X >> small.RelativeGap)
                Expect.equal [ for run in runs -> run.Strategy = "random directions" ] [ true; false ] "the searches"
                Expect.isLessThan (List.max gaps) (3.0 * List.min gaps) $"{gaps}"
        }
        for name, varied in
            [
                "other units", noisy.WithCostUnits(1e6, 0.0).WithVariableUnits(3.0, true, 1)
                "failed evaluations", noisy.WithFailures(0.05, 1)
                "a follower that bounds hold", Synthetic.Bounded(300, 20, 10.0, 2).WithSeededNoise 0.5
                "fresh noise", ready.WithFreshNoise(0.01, 1)
            ] do
            test $"it copes with {name}" {
                Expect.isLessThan (varied.RelativeGap (sketched 30_000 varied.Problem).X) 0.3 "the relative gap"
            }
        test "it copes with heavy tails" {
            let heavy (seed: int) =
                normal 0 seed / sqrt ((square (normal 1 seed) + square (normal 2 seed)) / 2.0)
            let result =
                ready.Problem
                |> intercept (fun _ x y seed value -> value + heavy seed * (x[seed % 300] + y[seed % 8]))
                |> sketched 30_000
            Expect.isLessThan (ready.RelativeGap result.X) 0.3 "the relative gap"
        }
        test "it keeps to a box, a ball, a simplex and a projection" {
            let size = 200
            let wish = Array.init size (fun i -> if i % 4 = 0 then 2.0 else -1.0)
            let psi (x: float[]) =
                Array.sum (Array.map2 (fun a b -> square (a - b)) x wish)
            let regions = [
                FeasibleSet.Box(Array.zeroCreate size, Array.create size 1.0), Core.Within(cube size 0.0 1.0)
                FeasibleSet.Ball(Array.zeroCreate size, 10.0), Core.Ball(Array.zeroCreate size, 10.0)
                FeasibleSet.Simplex 100.0, Core.Simplex 100.0
                FeasibleSet.Projection(fun x -> Array.map (max 0.0) x), Core.Projection(Array.map (max 0.0))
            ]
            for set, region in regions do
                let start = Array.create size 0.5
                let result =
                    bounded
                        (fun x y -> psi x + square (y[0] - x[1]))
                        simpleLower
                        (List.ofArray start)
                        [ 0.0 ]
                        set
                        (boxed [ 0.0 ] [ 3.0 ])
                    |> intercept (fun _ x _ seed value -> value + 0.3 * normal 0 seed * x[2])
                    |> sketched 20_000
                let x, least = Array.ofSeq result.X, psi (Core.Region.project region wish)
                nearAll 1e-9 (Core.Region.project region x) x
                Expect.isLessThan (psi x - least) (0.15 * (psi start - least)) $"{region}"
                Expect.equal result.FailedEvaluations 0L "failures"
        }
        test "lengths that are far too long do not leave it above its start" {
            let start = ready.Problem
            for seed in 1..5 do
                let misled =
                    BilevelProblem(
                        noisy.Problem.Upper,
                        noisy.Problem.Lower,
                        start.StartX,
                        start.StartY,
                        XScale = Array.create 300 300.0
                    )
                let result = Bilevel.Solve(misled, SolveOptions(Seed = seed, MaxEvaluations = 20_000L))
                Expect.isLessThan (ready.RelativeGap result.X) 1.0 $"{result}"
        }
        test "its interval covers ψ" {
            let small = Synthetic.Quadratic(140, 3, 3.0, 2)
            let covers = [
                for seed in 1..40 do
                    let result =
                        Bilevel.Solve(
                            small.WithSeededNoise(0.5).Problem,
                            SolveOptions(Seed = seed, MaxEvaluations = 60_000L)
                        )
                    for margin in Option.toList (Option.ofNullable result.UpperValueMargin) ->
                        if abs (result.UpperValue - small.Psi result.X) <= margin then 1.0 else 0.0
            ]
            Expect.isGreaterThan covers.Length 12 "runs with an interval"
            Expect.isGreaterThan
                (List.average covers)
                (0.95 - 3.0 * sqrt (0.95 * 0.05 / float covers.Length))
                "coverage"
        }
        test "its batches keep 64 workers busy" {
            let counts =
                runsOf 60_000L (inCore (AutoMethod()) noisy.Problem)
                |> Seq.choose Core.Gate.pending
                |> Seq.map _.Count
                |> List.ofSeq
            let rounds = counts |> List.sumBy (fun count -> (count + 63) / 64)
            Expect.isGreaterThan (List.sum counts) (42 * rounds) "evaluations for each round of 64"
        }
        test "it resumes from a checkpoint to the same answer, and goes on with a larger budget" {
            inFolder (fun folder ->
                let options (budget: int64) =
                    SolveOptions(Seed = 1, MaxEvaluations = budget, Checkpoint = IO.Path.Combine(folder, "run.zbo"))
                use stop = new Threading.CancellationTokenSource()
                let counted, calls = counting noisy.Problem
                let interrupted =
                    counted
                    |> intercept (fun _ _ _ _ value ->
                        (if calls.Value = 7000L then
                             stop.Cancel())
                        value)
                Bilevel.Solve(interrupted, options 15_000L, stop.Token) |> ignore
                let resumed = Bilevel.Solve(counted, options 15_000L)
                Expect.sequenceEqual resumed.X (sketched 15_000 noisy.Problem).X "x"
                onlyRechecked 1 resumed.Evaluations calls.Value
                let longer = Bilevel.Solve(counted, options 45_000L)
                Expect.isLessThan (ready.RelativeGap longer.X) (ready.RelativeGap resumed.X) "the relative gap")
        }
    ]
