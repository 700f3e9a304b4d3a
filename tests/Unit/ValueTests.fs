/// The value of a result is ψ, or it is absent.
module Unit.ValueTests

open System
open Expecto
open Zbo
open Unit.Statements
open Unit.ConstraintTests

/// The follower has wells near ±1, and the left is the deeper.
let private wells (_: float[]) (y: float[]) = square (y[0] * y[0] - 1.0) + 0.4 * y[0]

let private liking (x: float[]) (y: float[]) =
    square (x[0] - 0.5) + square (y[0] - 1.0)

let private shallow = within -2.0 2.5 [ 1.2 ]

let private isPsiOrAbsent (psi: float[] -> float) (result: BilevelResult) =
    if not (Double.IsNaN result.UpperValue) then
        let own = psi (Array.ofSeq result.X)
        near (result.UpperValueMargin.GetValueOrDefault() + 1e-3 * abs own) own result.UpperValue

let private isSolved (x: float list) (value: float) (result: BilevelResult) =
    Expect.equal result.StopReason StopReason.Converged $"{result}"
    nearAll 2e-3 x result.X
    near (1e-3 * max 1.0 value) value result.UpperValue

let private followersBox =
    testList "the follower's box" [
        test "a run goes on from a deeper well" {
            solve (inRanges liking (Some wells) (within -1.0 3.0 [ 2.0 ]) shallow) |> isSolved [ 0.5 ] 4.1889
        }
        test "so does a run with integers" {
            let upper (x: float[]) (y: float[]) = square (x[0] - 3.0 * y[0])
            solve (inRanges upper (Some wells) (integers -9.0 9.0 [ 7.0 ]) shallow)
            |> isSolved [ -3.0 ] (square (3.0 * 0.046681))
        }
        test "a well off the axes is found" {
            let lower (_: float[]) (y: float[]) =
                0.1 * (square (y[0] - 1.0) + square (y[1] - 1.0))
                - 3.0 * exp (-square(y[0] + 1.0) - square (y[1] + 1.0))
            let result =
                solve (inRanges liking (Some lower) (within -1.0 3.0 [ 2.0 ]) (within -2.0 2.0 [ 1.0; 1.0 ]))
            Expect.isLessThan result.Y[0] -0.5 $"{result}"
        }
        test "a follower that jumps away from every run leaves an answer no worse than the start" {
            let apart (x: float[]) (y: float[]) = square (x[0] - y[0])
            let result =
                solve (
                    inRanges apart (Some(fun x y -> -(apart x y))) (within -1.0 1.0 [ 0.5 ]) (within -1.0 1.0 [ 0.9 ])
                )
            isPsiOrAbsent (fun x -> square (1.0 + abs x[0])) result
            Expect.isLessThanOrEqual result.UpperValue 2.25 $"{result}"
            Expect.equal
                (result.StopReason, List.ofSeq result.WarningCodes)
                (StopReason.Stalled, [ "follower-jumps" ])
                "the verdict"
        }
        test "under noise a deeper well is found, and a bowl of many variables is cleared" {
            let noisy (lower: float[] -> float[] -> float) (followers: int) =
                let upper x y (seed: int) = liking x y + 0.1 * normal 0 seed
                let shaken x (y: float[]) (seed: int) =
                    lower x y + 0.02 * Array.sum (Array.mapi (fun j own -> own * normal (j + 1) seed) y)
                let problem =
                    BilevelProblem(
                        objective upper,
                        objective shaken,
                        [ 2.0 ],
                        List.replicate followers 1.2,
                        YSet = FeasibleSet.Box(-2.0, 2.5)
                    )
                solveWith (AutoMethod()) 30_000 problem
            near 0.05 -1.047 (noisy wells 1).Y[0]
            let bowl = noisy (fun x y -> Array.sumBy (fun own -> cosh (own - x[0])) y + cosh (Array.average y)) 12
            let check = bowl.Checks |> Seq.find (fun one -> one.Name = "follower-box")
            Expect.equal check.Finding CheckFinding.Passed $"{check}"
        }
        test "a run that its budget ends has gone on from the deeper well too" {
            let random = Random 1
            let upper (x: float[]) (y: float[]) =
                square (x[0] - y[0]) + Statements.normal 0 (random.Next())
            let result =
                solveWith (AutoMethod()) 6000 (inRanges upper (Some wells) (within -3.0 3.0 [ 2.0 ]) shallow)
            near 0.3 -1.047 result.X[0]
            near 0.01 -1.047 result.Y[0]
        }
    ]

let private cutShort =
    let problem (weight: float) =
        problemOf simpleUpper (fun x y -> weight * simpleLower x y) [ 1.0 ] [ 3.0 ]
    let psi (x: float[]) = simpleUpper x x
    testList "cut short" [
        test "no budget gives the cost at a y that the follower would leave" {
            let results = [ for budget in 2..120 -> solveWith (AutoMethod()) budget (problem 1.0) ]
            List.iter (isPsiOrAbsent psi) results
            Expect.equal (Double.IsNaN results.Head.UpperValue, results.Head.UpperCost.Value) (true, 0.0) "the start"
            Expect.isFalse (Double.IsNaN (List.last results).UpperValue) "the last value"
        }
        for name, method in List.tail methods do
            test $"{name} solves a follower that it has left behind" {
                let result = solveWith method 10_000 (problem 1e-3)
                near result.UpperValueMargin.Value (psi [| result.X[0] |]) result.UpperValue
                Expect.isFalse result.Stationarity.HasValue "a slope from before the last step"
            }
        test "a paper method does not reach a target by a y that lags" {
            let result =
                Bilevel.Solve(problem 1e-3, SolveOptions(Method = penalty, Target = 1.0, MaxEvaluations = 10_000L))
            Expect.equal result.StopReason StopReason.EvaluationLimit $"{result}"
        }
    ]

let private integerDesigns =
    let stock =
        inRanges (fun x y -> square (x[0] - y[0])) None (integers -100.0 100.0 [ 0.0 ]) (within 0.0 60.0 [ 1.0 ])
    testList "worst cases with integers" [
        test "a design is ranked by its highest peak" {
            solveWith (AutoMethod()) 40_000 stock |> isSolved [ 30.0 ] 900.0
        }
        test "however early the budget ends" {
            for budget in [ 30; 100; 300; 600; 1000; 2500 ] do
                solveWith (AutoMethod()) budget stock |> isPsiOrAbsent (fun x -> square (max x[0] (60.0 - x[0])))
        }
        test "beside a real variable" {
            let cost (x: float[]) (y: float[]) =
                square (x[0] - y[0]) + square (x[1] - y[0])
            let x = { within -10.0 10.0 [ 9.0; -7.0 ] with Whole = [ true; false ] }
            near 1e-3 13.0 (solveWith (AutoMethod()) 40_000 (inRanges cost None x (within -1.0 4.0 [ 0.0 ]))).UpperValue
        }
    ]

let private earned =
    testList "converged is earned" [
        test "a tie is named, with ψ under both readings" {
            let result =
                inRanges
                    (fun x y -> square (x[0] - 1.0) + y[0])
                    (Some(fun _ y -> -y[0] - y[1]))
                    (within 0.5 3.0 [ 2.0 ])
                    (within 0.0 5.0 [ 0.3; 0.3 ])
                |> atMostZero Level.Lower (fun x y -> y[0] + y[1] - x[0])
                |> solve
            isSolved [ 1.0 ] 0.0 result
            Expect.contains result.WarningCodes "follower-tie" "the warning"
            near 1e-3 1.0 result.WorstTie.UpperValue
        }
        test "of two equal wells the leader gets the better, and is told of the worse" {
            let upper (x: float[]) (y: float[]) =
                square (x[0] - 0.5) + square (y[0] + 1.0)
            let result =
                solve (inRanges upper (Some(fun _ y -> square (y[0] * y[0] - 1.0))) (within -1.0 3.0 [ 2.0 ]) shallow)
            isSolved [ 0.5 ] 0.0 result
            near 1e-2 4.0 result.WorstTie.UpperValue
        }
        test "a kink in the follower's cost is named" {
            let upper (x: float[]) (y: float[]) = simpleUpper x y + square y[1]
            let lower (x: float[]) (y: float[]) =
                simpleLower x y + square y[1] + abs y[1]
            for seed in 1..4 do
                let result = Bilevel.Solve(problemOf upper lower [ -2.0 ] [ 10.0; 10.0 ], SolveOptions(Seed = seed))
                if result.StopReason = StopReason.Converged then
                    near 1e-2 2.0 result.X[0]
                else
                    Expect.contains result.WarningCodes "follower-kinked" $"{result}"
        }
        test "a loss in one scenario of twenty keeps a run from converging where it is ignored" {
            let upper (x: float[]) (y: float[]) (seed: int) =
                simpleUpper x y
                + (if Core.Key.uniform (Core.Key.ofSeed seed) < 0.05 then
                       400.0 * square (x[0] - 5.0)
                   else
                       0.0)
            let problem =
                BilevelProblem(
                    objective upper,
                    objective (fun x y _ -> simpleLower x y),
                    [ 0.5 ],
                    [ 0.0 ],
                    UpperNoise = NoiseKind.Seeded
                )
            for seed in 1..6 do
                let result = Bilevel.Solve(problem, SolveOptions(Seed = seed))
                if result.StopReason = StopReason.Converged then
                    near 0.3 4.727 result.X[0]
                else
                    Expect.equal result.StopReason StopReason.EvaluationLimit $"{result}"
        }
    ]

let tests = testList "values" [ followersBox; cutShort; integerDesigns; earned ]
