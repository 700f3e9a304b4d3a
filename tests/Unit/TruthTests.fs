/// Problems on which it is easy to say something untrue, each from many seeds.
module Unit.TruthTests

open System
open Expecto
open Zbo
open Zbo.Problems

/// With this and `copying`, ψ = Σ (xᵢ − 1)² + (xᵢ − 3)², least at xᵢ = 2.
let private wishes (x: float[]) (y: float[]) =
    Array.sum (Array.map2 (fun a b -> square (a - 1.0) + square (b - 3.0)) x y)

let private copying (x: float[]) (y: float[]) =
    Array.sum (Array.map2 (fun a b -> square (b - a)) x y)

let private pair upper lower =
    problemOf upper lower [ 0.5; 4.0 ] [ 0.0; 0.0 ]

let private everywhere = FeasibleSet.Everywhere

let private fromSeeds (count: int) (budget: int) (problem: int -> BilevelProblem) (check: BilevelResult -> unit) =
    for seed in 1..count do
        check (Bilevel.Solve(problem seed, SolveOptions(Seed = seed, MaxEvaluations = int64 budget)))

let private always (problem: BilevelProblem) = fromSeeds 10 20_000 (fun _ -> problem)

let private said (result: BilevelResult) = String.Join(" ", result.Warnings)

let private isConverged (result: BilevelResult) =
    result.StopReason = StopReason.Converged

let private changed (change: float[] -> float -> float) =
    intercept (fun _ x _ _ value -> change x value)

let private convergence =
    testList "converged is earned" [
        test "from a follower's cost of 0, with the noise declared as none" {
            let exact = NoiseKind.None
            let declared =
                BilevelProblem(
                    (simple ()).Upper,
                    (simple ()).Lower,
                    [ 0.0 ],
                    [ 0.0 ],
                    UpperNoise = exact,
                    LowerNoise = exact
                )
            always declared (fun result ->
                near 1e-4 2.0 result.X[0]
                Expect.isTrue (isConverged result) $"{result}")
        }
        test "from a start of all but zero" {
            for set in [ everywhere; boxed [ 0.0; 0.0 ] [ 10.0; 10.0 ] ] do
                always (bounded wishes copying [ 1e-12; 4.0 ] [ 0.0; 0.0 ] set everywhere) (fun result ->
                    nearAll 1e-3 [ 2.0; 2.0 ] result.X)
        }
        test "a plateau is named" {
            let sales (x: float[]) (y: float[]) = y[0] * y[0] / 2.0 + (x[0] - 6.0) * y[0]
            let problem =
                bounded
                    (fun x y -> (1.0 - x[0]) * y[0])
                    sales
                    [ 9.5 ]
                    [ 1.0 ]
                    (boxed [ 9.0 ] [ 10.0 ])
                    (boxed [ 0.0 ] [ infinity ])
            always problem (fun result ->
                Expect.isFalse (isConverged result) "converged"
                mentions "leader's cost is flat" (said result))
        }
        test "the follower leaves an inflection, and a flat maximum on its bound" {
            for lower, start, low, answer in
                [ (fun (y: float) -> y * y * y), 0.7, -1.0, -1.0; (fun y -> y ** 5.0 - y ** 4.0), 0.0, 0.0, 0.8 ] do
                let problem =
                    bounded
                        (fun x y -> square (x[0] + 1.0) + square y[0])
                        (fun _ y -> lower y[0])
                        [ 0.4 ]
                        [ start ]
                        everywhere
                        (boxed [ low ] [ 1.0 ])
                always problem (fun result -> near 1e-3 answer result.Y[0])
        }
        test "the leader leaves a saddle that no axis shows" {
            let saddle _ (y: float[]) =
                y[0] * y[1] + (square (square y[0]) + square (square y[1])) / 4.0
            always (problemOf saddle copying [ 0.0; 0.0 ] [ 0.0; 0.0 ]) (fun result -> near 1e-6 -0.5 result.UpperValue)
        }
        test "beside a pole" {
            let noisy seed =
                let random = Random seed
                bounded
                    (fun x y -> square (x[0] - 1.0) + 100.0 * square (y[0] - 0.2))
                    (fun x y -> y[0] + 0.01 * x[0] / y[0])
                    [ 3.0 ]
                    [ 1.0 ]
                    (boxed [ 0.5 ] [ 5.0 ])
                    (boxed [ 1e-3 ] [ infinity ])
                |> changed (fun _ value ->
                    value + 0.01 * MathNet.Numerics.Distributions.Normal.Sample(random, 0.0, 1.0))
            // Radii that were fitted at the pole can stay too narrow to show the follower's curvature, once in 300 runs.
            fromSeeds 300 10_000 noisy (fun result ->
                if isConverged result then
                    near 0.15 1.36 result.X[0])
        }
        test "beside the steep slope of a stiff penalty, which is convex" {
            let upper (x: float[]) (y: float[]) =
                square (x[0] - 3.0) + square (x[1] - 2.0) + square (y[0] - 1.0) + square (y[1] - 1.0)
            for stiffness in [ 1e2; 1e3; 1e4 ] do
                always
                    (pair upper (fun x y -> copying x y + stiffness * square (max 0.0 (y[0] + y[1] - 2.0))))
                    (fun result ->
                        nearAll 0.02 [ 2.75; 2.25 ] result.X
                        Expect.isEmpty result.Warnings "warnings")
        }
        test "after a long step that leaves y where its cost saturates" {
            // ψ = (x − 2)², and the leader seems to gain without limit from a y that is left behind.
            let miss (x: float[]) (y: float[]) = y[0] + exp (2.0 * x[0])
            let from (start: float) =
                bounded
                    (fun x y -> square (x[0] - 2.0) - 0.3 * square (miss x y))
                    (fun x y -> exp (min 60.0 (miss x y)) - miss x y)
                    [ start ]
                    [ 0.0 ]
                    (boxed [ -6.0 ] [ 6.0 ])
                    everywhere
            fromSeeds 10 20_000 (fun seed -> from (float seed / 10.0 - 0.5)) (fun result -> near 0.02 2.0 result.X[0])
        }
        test "where the follower's cost is clipped, and y starts on the plateau" {
            always (problemOf wishes (fun x y -> min 4.0 (copying x y)) [ 0.5; 4.0 ] [ 9.0; 9.0 ]) (fun result ->
                if isConverged result then
                    nearAll 1e-3 [ 2.0; 2.0 ] result.X
                else
                    Expect.isNonEmpty result.Warnings $"{result}")
        }
        test "on a logistic loss whose features are unscaled and nearly repeat the intercept" {
            for seed in 1..3 do
                let rows =
                    Array.init 120 (fun i ->
                        let z = Core.Gaussian.direction 4 (Core.Key.child i (Core.Key.ofSeed seed))
                        [| 50.0 + 30.0 * z[0]; 0.997 + 0.002 * z[1]; 10.0 + z[2]; 1.0 |]
                        |> Core.Vec.scale (float (sign (z[0] + z[1] + z[2] + 2.0 * z[3]))))
                let loss (part: float[][]) (y: float[]) =
                    part
                    |> Array.averageBy (fun row ->
                        let t = -(Core.Vec.dot row y) in max t 0.0 + log (1.0 + exp -(abs t)))
                let lower (x: float[]) (y: float[]) =
                    loss rows[..39] y + Array.sum (Array.mapi (fun j log -> exp log * square y[j] / 2.0) x)
                let result =
                    bounded
                        (fun _ -> loss rows[40..])
                        lower
                        [ 0.0; 0.0; 0.0 ]
                        [ 0.0; 0.0; 0.0; 0.0 ]
                        (boxed [ -12.0; -12.0; -12.0 ] [ 4.0; 4.0; 4.0 ])
                        everywhere
                    |> solveWith (AutoMethod()) 40_000
                Expect.isTrue (isConverged result) $"{result}"
        }
        test "with hidden units and fresh noise" {
            let gaps = [
                for seed in 1..40 do
                    let ready =
                        Synthetic
                            .Curved(4, 4, 10.0, seed)
                            .WithFreshNoise(0.01, seed)
                            .WithVariableUnits(3.0, false, seed)
                    let result = Bilevel.Solve(ready.Problem, SolveOptions(Seed = seed))
                    isConverged result, ready.RelativeGap result.X
            ]
            Expect.all
                gaps
                (fun (converged, gap) -> gap < (if converged then 1e-2 else 1.0))
                "an untrue or a worse answer"
            Expect.isGreaterThan (gaps |> List.filter fst |> List.length) 10 "runs that converged"
        }
    ]

let private claims =
    testList "claims are true" [
        test "kinks are named, with advice, and nothing is stated that they hide" {
            let lasso (x: float[]) (y: float[]) =
                copying [| 1.0; 0.1 |] y + Array.sum (Array.map2 (fun log w -> exp log * abs w) x y)
            for problem in
                [
                    pair wishes (fun x y -> abs (y[0] - x[0]) + abs (y[1] - x[1]))
                    problemOf wishes lasso [ 0.0; 0.0 ] [ 0.0; 0.0 ]
                ] do
                always problem (fun result ->
                    mentions "kink" (said result)
                    mentions "two parts" (said result)
                    Expect.hasLength result.Warnings 1 "warnings"
                    Expect.isFalse
                        (result.UpperValueMargin.HasValue || result.FollowerDistance.HasValue)
                        "an error was stated"
                    Expect.isLessThan result.Evaluations 3000L "evaluations")
        }
        test "a flat follower gives the leader the answer that it likes, and no budget goes on averaging" {
            let upper (x: float[]) (y: float[]) =
                square x[0] + square x[1] + square y[0] + square y[1] - square (x[1] - y[2])
            always
                (problemOf upper (fun x y -> square (y[0] - y[1]) + square (x[1] - y[2])) [ -0.1; 5.0 ] [
                    6.7
                    7.4
                    -3.6
                ])
                (fun result ->
                    nearAll 0.01 [ 0.0; 0.0 ] result.X
                    nearAll 0.01 [ 0.0; 0.0; 0.0 ] result.Y
                    Expect.isLessThan result.Evaluations 2000L "evaluations")
        }
        test "under noise, a follower's cost that never shows a slope bounds no error" {
            let problem =
                BilevelProblem(
                    objective (fun x y seed -> wishes x x + (x[0] + y[0]) * (Random(seed).NextDouble() - 0.5)),
                    objective (fun x y seed ->
                        (1e26 * exp (tanh x[0]) + copying x y) * (1.0 + Random(seed).NextDouble())),
                    [ 0.5; 4.0 ],
                    [ 0.0; 0.0 ]
                )
            always problem (fun result ->
                Expect.isFalse (isConverged result) "converged"
                Expect.isFalse result.FollowerDistance.HasValue "a distance to the follower's optimum"
                Expect.isFalse result.UpperValueMargin.HasValue "an interval")
        }
        test "a run that is cut short anywhere has a true interval, or none" {
            let ready = Synthetic.Curved(4, 6, 300.0, 3)
            let results = [ for budget in 10..17..1500 -> solveWith (AutoMethod()) budget ready.Problem ]
            let vouched = results |> List.filter _.UpperValueMargin.HasValue
            Expect.isGreaterThan vouched.Length 20 "runs with an interval"
            Expect.all
                vouched
                (fun result -> abs (result.UpperValue - ready.Psi result.X) <= result.UpperValueMargin.Value)
                "a false interval"
            Expect.all
                results
                (fun result -> ready.RelativeGap result.X <= 1.0 && result.FollowerDistance <> Nullable 0.0)
                "a worse answer, or an error of 0"
        }
    ]

let private walls = [
    "across an axis", (fun (x: float[]) -> x[0] > 1.5), [ 1.5; 2.0 ]
    "at a slant", (fun x -> 2.0 * x[0] - x[1] > 1.0), [ 1.6; 2.2 ]
    "that is round", (fun x -> square (x[0] - 0.5) + square (x[1] - 3.5) > 2.0), [ 1.5; 2.5 ]
]

let private failures =
    testList "flags and walls" [
        test "a huge constant is a failure, with one warning" {
            for flag in [ 1e20; 1e308; Double.MaxValue; 9.999e99 ] do
                for isFlagged in
                    [
                        (fun (x: float[]) -> x[0] < 0.5)
                        fun x -> x <> [| 0.5; 4.0 |] && Core.Key.uniform (Core.Key.ofSeed (hash (x[0], x[1]))) < 0.1
                    ] do
                    always
                        (pair wishes copying |> changed (fun x value -> if isFlagged x then flag else value))
                        (fun result ->
                            nearAll 1e-3 [ 2.0; 2.0 ] result.X
                            Expect.equal
                                (Tool.occurrences "huge constant" (said result))
                                (sign result.FailedEvaluations)
                                "warnings")
        }
        test "costs that are all huge are valid" {
            for upper, lower in [ 1e20, 1e20; 1e20, 1.0; 1.0, 1e100 ] do
                always (pair (fun x y -> upper * wishes x y) (fun x y -> lower * copying x y)) (fun result ->
                    nearAll 1e-3 [ 2.0; 2.0 ] result.X
                    Expect.equal (result.StopReason, result.FailedEvaluations) (StopReason.Converged, 0L) (said result))
        }
        for name, fails, answer in walls do
            test $"a wall of failures {name} is followed to its best point" {
                always (pair wishes copying |> changed (fun x value -> if fails x then nan else value)) (fun result ->
                    nearAll 0.05 answer result.X
                    mentions "fail close to the answer" (said result))
            }
    ]

/// The truths that do not depend on how the follower is solved.
let private stated way =
    let each budget (known: Statements.Known) check =
        for seed in 1..3 do
            check (Statements.solveAs way seed budget known)
    let wishing = Statements.copying wishes
    let changing (change: float[] -> float -> float) (known: Statements.Known) = {
        known with
            Leader = fun x y seed -> change x (known.Leader x y seed)
            Follower = fun x y seed -> change x (known.Follower x y seed)
    }
    testList $"stated as {way}" [
        test "from a start of all but zero" {
            each 20_000 { wishing [ 1e-12; 4.0 ] with Start = [| 1e-12; 4.0 |], [| 1e-17; -1e-200 |] } (fun found ->
                nearAll 5e-3 [ 2.0; 2.0 ] found.X)
        }
        test "a plateau is named" {
            each 20_000 (Statements.copying (fun _ y -> max 0.0 (y[0] - 11.0)) [ 4.0 ]) (fun found ->
                Expect.isFalse (isConverged found.Result) $"{found.Result}"
                Expect.contains found.Result.WarningCodes "leader-flat" $"{found.Result}")
        }
        test "a variable with no effect is named, and the run converges" {
            each 40_000 (Statements.copying (fun x y -> wishes x[..0] y[..0]) [ 0.5; 4.0 ]) (fun found ->
                near 5e-3 2.0 found.X[0]
                Expect.isTrue (isConverged found.Result) $"{found.Result}"
                mentions "flat in x[1]:" (Seq.exactlyOne found.Result.Warnings))
        }
        test "the leader leaves a saddle that no axis shows" {
            let saddle _ (y: float[]) =
                let a, b = y[0] - 5.0, y[1] - 5.0 in a * b + (square (square a) + square (square b)) / 4.0
            each 20_000 (Statements.copying saddle [ 5.0; 5.0 ]) (fun found -> near 1e-4 -0.5 found.Value)
        }
        test "a run that is cut short anywhere has a true interval, or none" {
            let known, psi = RestatingTests.drawn 4
            let runs = [ for budget in 10..37..900 -> Statements.solveAs way 1 budget known ]
            Expect.isGreaterThan (runs |> List.filter _.Margin.IsSome).Length 10 "runs with an interval"
            for found in runs do
                found.Margin |> Option.iter (fun margin -> near margin (psi found.X) found.Value)
        }
        test "a huge constant is a failure" {
            each
                20_000
                (wishing [ 0.5; 4.0 ] |> changing (fun x value -> if x[0] < 0.4 then 1e20 else value))
                (fun found -> nearAll 5e-3 [ 2.0; 2.0 ] found.X)
        }
        for name, fails, answer in walls do
            test $"a wall of failures {name} is followed" {
                each
                    20_000
                    (wishing [ 0.5; 4.0 ] |> changing (fun x value -> if fails x then nan else value))
                    (fun found ->
                        nearAll 0.1 answer found.X
                        Expect.isFalse (isConverged found.Result) $"{found.Result}"
                        Expect.contains found.Result.WarningCodes "failures-nearby" $"{found.Result}")
            }
    ]

let tests = testList "truth" ([ convergence; claims; failures ] @ List.map stated Statements.ways)
