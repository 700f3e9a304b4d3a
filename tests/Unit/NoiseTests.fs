/// Auto under real noise: mini-batches of the embedded data, heavy tails and small budgets.
module Unit.NoiseTests

open System
open Expecto
open MathNet.Numerics.Distributions
open Zbo
open Zbo.Problems

let private run (seed: int) (budget: int) (problem: BilevelProblem) =
    Bilevel.Solve(problem, SolveOptions(Seed = seed, MaxEvaluations = int64 budget))

let private median (values: float list) = (List.sort values)[values.Length / 2]

/// The median gap over some seeds. No run may end worse than it began, or state a false value.
let private gapOver (seeds: int) (budget: int) (ready: ReadyProblem) =
    median [
        for seed in 1..seeds do
            let result = run seed budget ready.Problem
            let gap, fall = ready.RelativeGap result.X, ready.Psi ready.Problem.StartX - ready.Minimum
            Expect.isLessThan gap 1.05 "the gap"
            Expect.isFalse (result.UpperValue <= 0.0) "a squared error"
            Expect.isGreaterThan result.UpperCost.Value 0.0 "the cost at the answer"
            if result.UpperValueMargin.HasValue then
                near (2.0 * result.UpperValueMargin.Value + 0.01 * fall) (ready.Psi result.X) result.UpperValue
            gap
    ]

let private gapOf = gapOver 5

/// Regression on rows whose sizes are log-normal, so that some batches are a hundred times as steep as others.
let private heavyTailed () =
    let random = Random 0
    let rows = [|
        for _ in 1..200 ->
            let size = LogNormal.Sample(random, 0.0, 1.0) in
            Array.init 20 (fun _ -> size * Normal.Sample(random, 0.0, 1.0))
    |]
    let data =
        Dataset(
            MathNet.Numerics.LinearAlgebra.Matrix.Build.DenseOfRowArrays rows,
            [| for row in rows -> Array.sum row / 5.0 + Normal.Sample(random, 0.0, 1.0) |]
        )
    MiniBatches.RidgePenalties(data.Slice(0, 100), data.Slice(100, 100), 1, 8)

let tests =
    testList "noise" [
        test "the data problems are solved without noise" {
            for ready in [ MiniBatches.OnDigits(0, 1); MiniBatches.OnBreastCancer(0, 1) ] do
                Expect.isLessThan (ready.RelativeGap (run 1 60_000 ready.Problem).X) 1e-2 ready.Name
        }
        test "batches with a quarter as many rows as the follower has variables" {
            Expect.isLessThan (gapOf 100_000 (MiniBatches.OnDigits(16, 1))) 0.25 "the gap"
        }
        test "a hundred leader's variables, of which a batch sees a few" {
            Expect.isLessThan (gapOf 100_000 (MiniBatches.OnBreastCancer(16, 1))) 0.35 "the gap"
        }
        test "batches with heavy tails" { Expect.isLessThan (gapOver 21 60_000 (heavyTailed ())) 0.1 "the gap" }
        test "simulated choices, whose kinks move with the seed, are solved and not taken for an L1 penalty" {
            // Forty buyers each take a good if its worth to them, which is uniform up to 4, exceeds its price and its crowding.
            let market (x: float[]) (y: float[]) (seed: int) =
                let random = Random seed
                y[0] * y[0]
                + Seq.average [ for _ in 1..40 -> max 0.0 (4.0 * random.NextDouble() - x[0] - 2.0 * y[0]) ]
            let problem =
                BilevelProblem(
                    objective (fun x y _ -> -x[0] * y[0]),
                    objective market,
                    [ 0.3 ],
                    [ 0.5 ],
                    XSet = boxed [ 0.0 ] [ 3.5 ],
                    YSet = boxed [ 0.0 ] [ 1.0 ]
                )
            // The share that buys is (4 − x) / 6, so revenue is highest at a price of 2.
            let results = [ for seed in 1..11 -> run seed 20_000 problem ]
            Expect.isLessThan (median [ for result in results -> abs (result.X[0] - 2.0) ]) 0.2 "the error in the price"
            Expect.all results (fun result -> result.Warnings.Count = 0) "a warning"
        }
        test "nothing jumps with the number of variables" {
            let gaps = [
                for n in [ 380; 420 ] -> gapOf 100_000 (Synthetic.Quadratic(n, 5, 3.0, 1).WithSeededNoise 0.1)
            ]
            Expect.isLessThan (List.max gaps) (min 0.02 (4.0 * List.min gaps)) $"{gaps}"
        }
        test "no budget of a few hypergradients is spent on calibrating alone" {
            let n = 1000
            for budget in [ 5000; 8000; 12_000 ] do
                let result =
                    problemOf
                        (fun x y -> Array.sumBy (fun v -> square (v - 1.0)) x + square y[0])
                        (fun x y -> cosh (y[0] - x[0]))
                        (List.replicate n 0.0)
                        [ 1.0 ]
                    |> solveWith (AutoMethod()) budget
                Expect.isLessThan (result.X |> Seq.sumBy (fun v -> square (v - 1.0))) (float n / 2.0) $"{budget}"
        }
        test "under noise, a follower with a flat direction is not called converged" {
            let tilt (seed: int) =
                0.05 * Array.head (Core.Gaussian.direction 1 (Core.Key.ofSeed seed))
            for seed in 1..3 do
                let result =
                    Bilevel.Solve(
                        BilevelProblem(
                            objective (fun x y seed -> simpleUpper x y + tilt seed * x[0]),
                            objective (fun x y seed -> simpleLower x y + tilt seed * y[0]),
                            [ -3.0 ],
                            [ 0.0; 1.0 ]
                        ),
                        SolveOptions(Seed = seed, MaxEvaluations = 30_000L)
                    )
                near 0.05 2.0 result.X[0]
                Expect.notEqual result.StopReason StopReason.Converged $"{result}"
        }
        test "noise that vanishes at the follower's minimum does not throw x off its own" {
            let gap seed =
                let ready = Synthetic.Quadratic(4, 4, 10.0, seed)
                ready.RelativeGap (run seed 30_000 (ready.WithMultiplyingNoise(0.01, seed)).Problem).X
            // Of 1,000 other seeds, 54 ended above this gap.
            let share, seeds = 0.054, 100
            let allowed = float seeds * share + 3.0 * sqrt (float seeds * share * (1.0 - share))
            Expect.isLessThan
                (float ([ 1..seeds ] |> List.filter (gap >> (<) 1e-2) |> List.length))
                allowed
                "the runs that miss"
        }
        test "x goes back when it outruns a follower whose cost is steep" {
            let size = 6
            let answer (x: float[]) =
                Array.init size (fun j -> sinh (2.0 * x[j] + x[(j + 1) % size]))
            let psi (x: float[]) = x |> Array.sumBy square
            let shaken (value: float) (v: float[]) (seed: int) =
                let draws = Core.Gaussian.direction (size + 1) (Core.Key.ofSeed seed)
                value * (1.0 + 0.2 * draws[size]) + Array.sum (Array.map2 (*) v draws[.. size - 1])
            let upper (x: float[]) (y: float[]) =
                shaken (psi x + Array.sum (Array.map2 (fun a b -> a - b - 0.3 * square (a - b)) y (answer x))) x
            let lower (x: float[]) (y: float[]) =
                shaken
                    (Array.sum (
                        Array.map2 (fun a b -> exp (min 200.0 (a - b)) - (a - b) + 0.05 * square (a - b)) y (answer x)
                    ))
                    y
            let start = Array.init size (fun j -> if j % 3 = 0 then 1.5 else -1.0)
            let problem = BilevelProblem(objective upper, objective lower, start, Array.zeroCreate size)
            // A third of the runs stay far off, so the median of a few would be a matter of luck.
            let gaps = [ for seed in 1..60 -> psi (Seq.toArray (run seed 30_000 problem).X) / psi start ]
            Expect.isLessThan (List.max gaps) 1.05 "the worst gap"
            Expect.isLessThan (median gaps) 0.1 "the median gap"
        }
        test "of a network's many weights, those that one batch hardly feels take no vast strides" {
            let digits = Dataset.Digits().Shuffled 1
            let data = Dataset(digits.Features * 0.25, digits.Targets |> Seq.map (fun digit -> (digit - 4.5) / 3.0))
            let ready = HyperRepresentation.Create(data.Slice(0, 500), data.Slice(500, 500), 16, 5, 1e-6, 1)
            for seed in 1..3 do
                let result = run seed 150_000 ready.Problem
                Expect.isLessThan (ready.Psi result.X) (0.9 * ready.Psi ready.Problem.StartX) "ψ"
        }
        test "200 noisy evaluations move 2 + 2 variables" {
            let gaps = [
                for seed in 1..11 do
                    let ready = Synthetic.Curved(2, 2, 3.0, seed).WithSeededNoise 0.1
                    ready.RelativeGap (run seed 200 ready.Problem).X
            ]
            Expect.isLessThan (median gaps) 0.5 "the median gap"
        }
        test "a noisy run stops once it is well inside its tolerance" {
            for seed in 1..5 do
                let ready = Synthetic.Quadratic(10, 10, 10.0, seed).WithFreshNoise(0.1, seed)
                let result = run seed 200_000 ready.Problem
                Expect.equal result.StopReason StopReason.Converged "the reason"
                Expect.isLessThan result.Evaluations 100_000L "evaluations"
                Expect.isLessThan (ready.RelativeGap result.X) 5e-4 "the gap"
        }
        test "when the budget ends first, what is left to gain is right to within a small factor" {
            let ratios = [
                for seed in 1..21 do
                    let ready = Synthetic.Quadratic(6, 6, 5.0, seed).WithSeededNoise 1.0
                    let result = run seed 20_000 ready.Problem
                    if result.StopReason = StopReason.EvaluationLimit && result.RemainingGain.HasValue then
                        mentions "left to gain" result.Advice
                        result.RemainingGain.Value / (ready.Psi result.X - ready.Minimum)
            ]
            Expect.isGreaterThan ratios.Length 10 "runs with an estimate"
            near (log 3.0) 0.0 (log (median ratios))
        }
    ]
