/// Worst-case design, on problems whose least worst case is known in closed form.
module Unit.WorstCaseTests

open System
open System.Collections.Generic
open System.IO
open Expecto
open Zbo
open Unit.ConstraintTests
open Unit.Statements

/// A cost with its boxes, and its least worst case.
type private Known = { Cost: float[] -> float[] -> float; X: Core.Box; Y: Core.Box; Least: float }

let private amplitude (x: float[]) (y: float[]) =
    let f, z, r = x[0], x[1], y[0]
    let d = square (2.0 * z * r)
    sqrt (
        (d + square (r * r - f * f))
        / (d * square (1.05 * r * r - 1.0) + square (0.05 * f * f * r * r - (r * r - 1.0) * (r * r - f * f)))
    )

let private damper = {
    Cost = amplitude
    X = { Min = [| 0.8; 0.02 |]; Max = [| 1.2; 0.4 |] }
    Y = cube 1 0.6 1.4
    Least = 6.407921
}

/// The cubic nearest to y⁴ leaves Chebyshev's T₄/8, with five equal peaks.
let private chebyshev = {
    Cost = fun x y -> abs (x[0] + y[0] * (x[1] + y[0] * (x[2] + y[0] * x[3])) - y[0] ** 4.0)
    X = cube 4 -2.0 2.0
    Y = cube 1 -1.0 1.0
    Least = 0.125
}

/// ψ = max(1 + x, 1.5 − 3x) + (x₁ − 1)², from peaks near y = ±1. At x = 1/8 their weights are 3/4 and 1/4.
let private twoHills = {
    Cost =
        fun x y ->
            max (1.0 + x[0] - 8.0 * square (y[0] - 1.0 - 0.1 * x[1])) (1.5 - 3.0 * x[0] - 8.0 * square (y[0] + 1.0))
            + square (x[1] - 1.0)
    X = cube 2 -1.0 2.0
    Y = cube 1 -2.0 2.0
    Least = 1.125
}

/// A rounded output plus an exact term, so that the digits of the sum do not show the rounding.
let private partlyRounded = {
    Cost =
        fun x y ->
            Math.Round(3.0 + square (x[0] - 1.0) + 2.0 * square (x[1] - 2.0) + x[0] * x[1], 5)
            + (y[0] * x[0] + square y[0] - 1.0)
    X = cube 2 -6.0 6.0
    Y = cube 1 -1.0 1.0
    Least = 4.0
}

let private psi (known: Known) (x: seq<float>) =
    let low, high, at = known.Y.Min[0], known.Y.Max[0], Array.ofSeq x
    Seq.max (seq { for k in 0..20_000 -> known.Cost at [| low + (high - low) * float k / 20_000.0 |] })

let private starts (known: Known) (seed: int) =
    let random = Random seed
    let draw (box: Core.Box) =
        Array.map2 (fun low high -> low + (high - low) * random.NextDouble()) box.Min box.Max
    draw known.X, draw known.Y

let private statedAs (isOneCost: bool) (cost: Core.Cost) (known: Known) (seed: int) =
    let x, y = starts known seed
    BilevelProblem(
        objective cost,
        objective (fun x y seed -> if isOneCost then cost x y seed else 7.0 - 3.0 * cost x y seed),
        x,
        y,
        XSet = FeasibleSet.Box(known.X.Min, known.X.Max),
        YSet = FeasibleSet.Box(known.Y.Min, known.Y.Max),
        IsWorstCase = isOneCost
    )

let private stated (known: Known) =
    statedAs true (fun x y _ -> known.Cost x y) known

let private run (seed: int) (problem: BilevelProblem) =
    Bilevel.Solve(problem, SolveOptions(Seed = seed))

let private isLeast (known: Known) (share: float) (result: BilevelResult) =
    Expect.equal result.StopReason StopReason.Converged $"{result}"
    near (share * known.Least) known.Least (psi known result.X)
    near (result.UpperValueMargin.Value + 1e-5 * known.Least) (psi known result.X) result.UpperValue

let private inModel (known: Known) (seed: int) =
    let x, y = starts known seed
    { Core.Problem.from x y with XRegion = Core.Within known.X; YBox = Some known.Y }

let private answers =
    testList "answers" [
        for name, known, peaks, most in [ "damper", damper, 2, 5_000L; "five equal peaks", chebyshev, 5, 20_000L ] do
            test $"{name}: within 0.1%% from 15 starts" {
                let results = [ for seed in 1..15 -> run seed (stated known seed) ]
                for result in results do
                    isLeast known 1e-3 result
                    Expect.equal result.WorstCases.Count peaks $"{result}"
                    near 1e-4 1.0 (result.WorstCases |> Seq.sumBy _.Weight.Value)
                let counts = results |> List.map _.Evaluations |> List.sort
                Expect.isLessThanOrEqual counts[7] most "the median of the evaluations"
            }
        test "the weights are the slopes of the least worst case, and the summary and the report list them" {
            let result = run 1 (stated twoHills 1)
            isLeast twoHills 1e-6 result
            nearAll 1e-4 [ 0.75; 0.25 ] [ for one in result.WorstCases -> one.Weight.Value ]
            nearAll 1e-3 [ 1.1; -1.0 ] [ for one in result.WorstCases -> one.Y[0] ]
            mentions "weight 0.75, at 1.1" $"{result}"
            mentions "<td>y[0] = -1</td><td>1.125</td><td>0.25</td>" (Reports.Report.ToHtml result)
        }
        testPropertyWithConfig
            { seeded with maxTest = 20 }
            "the interval holds ψ where a flat peak is never climbed to its top"
            (fun (seed: int) ->
                let flat = {
                    Cost = fun x y -> square (x[0] - 1.0) - (y[0] - x[0] / 4.0) ** 4.0
                    X = cube 1 -2.0 2.0
                    Y = cube 1 -1.0 1.0
                    Least = 0.0
                }
                let result = Bilevel.Solve(stated flat seed, SolveOptions(Seed = abs seed, MaxEvaluations = 700L))
                near result.UpperValueMargin.Value (square (result.X[0] - 1.0)) result.UpperValue)
        test "a cost that is rounded in one part converges at its least worst case or not at all" {
            let results = [ for seed in 1..20 -> run seed (stated partlyRounded seed) ]
            let converged = results |> List.filter (fun result -> result.StopReason = StopReason.Converged)
            Expect.isNonEmpty converged "the runs that converge"
            for result in converged do
                near 1e-3 partlyRounded.Least (psi partlyRounded result.X)
        }
        test "two costs that are opposed get the same from the global search, whatever their units" {
            for seed in 1..3 do
                let options =
                    SolveOptions(Method = AutoMethod(Search = SearchKind.Global), Seed = seed, MaxEvaluations = 25_000L)
                let result = Bilevel.Solve(statedAs false (fun x y _ -> amplitude x y) damper seed, options)
                near 1e-4 damper.Least (psi damper result.X)
                Expect.equal result.WorstCases.Count 2 $"{result}"
        }
        test "with two costs, a budget that ends soon after the exchange method's run keeps its design" {
            let isSolved (seed: int) =
                let options =
                    SolveOptions(Method = AutoMethod(Search = SearchKind.Global), Seed = seed, MaxEvaluations = 10_000L)
                let result = Bilevel.Solve(statedAs false (fun x y _ -> chebyshev.Cost x y) chebyshev seed, options)
                near 1e-3 (psi chebyshev result.X) result.UpperValue
                Expect.isLessThan result.UpperValue (2.0 * chebyshev.Least) $"{result}"
                psi chebyshev result.X < 1.001 * chebyshev.Least
            Expect.isGreaterThanOrEqual (List.filter isSolved [ 1..8 ]).Length 5 "the runs that are solved"
        }
        test "with two costs, a start at the best design is not lost to a run that follows one peak" {
            let problem =
                bounded
                    amplitude
                    (fun x y -> -amplitude x y)
                    [ 0.9524; 0.1276 ]
                    [ 0.9 ]
                    (boxed [ 0.8; 0.02 ] [ 1.2; 0.4 ])
                    (boxed [ 0.6 ] [ 1.4 ])
            let result = solveWith (AutoMethod(Search = SearchKind.Global)) 3500 problem
            near 1e-2 damper.Least (psi damper result.X)
        }
        test "with two costs, a lower peak that never matters leaves the runs plain" {
            let cost (x: float[]) (y: float[]) =
                square (x[0] - 0.5) - square (y[0] * y[0] - 1.0) + 0.4 * y[0]
            let problem =
                bounded cost (fun x y -> -cost x y) [ 2.0 ] [ 1.2 ] (boxed [ -1.0 ] [ 3.0 ]) (boxed [ -2.0 ] [ 2.0 ])
            let result = solveWith (AutoMethod(Search = SearchKind.Global)) 3000 problem
            near 1e-4 0.5 result.X[0]
            Expect.isEmpty result.WorstCases "the exchange method's peaks"
        }
        test "costs that are opposed in part are not taken for one" {
            let x, y = starts twoHills 1
            let lower (x: float[]) (y: float[]) = -twoHills.Cost x y + 0.5 * y[0]
            let problem =
                bounded
                    twoHills.Cost
                    lower
                    (List.ofArray x)
                    (List.ofArray y)
                    (boxed [ -1.0; -1.0 ] [ 2.0; 2.0 ])
                    (boxed [ -2.0 ] [ 2.0 ])
            let result = solveWith (AutoMethod(Search = SearchKind.Global)) 20_000 problem
            Expect.isEmpty result.WorstCases "the worst cases"
            Expect.isLessThan
                result.UpperValue
                1.0
                "the follower keeps to the left hill beyond where the right is higher"
        }
        test "the global search leaves a design that is only the best nearby" {
            let known = {
                twoHills with
                    Cost = fun x y -> twoHills.Cost x y - square (x[1] - 1.0) + square (x[1] * x[1] - 0.6) + 0.3 * x[1]
            }
            let model =
                Core.Model.worstCase (fun x y _ -> known.Cost x y) { inModel known 1 with StartX = [| 0.1; 1.0 |] }
            Expect.isGreaterThan (Core.Model.solve model).Outcome.X[1] 0.0 "the local answer"
            let wide =
                model
                |> Core.Model.searchingGlobally
                |> Core.Model.run Core.Auto.defaults 30_000L (Core.Key.ofSeed 1)
            Expect.isLessThan wide.Outcome.X[1] 0.0 $"{wide}"
            Expect.equal wide.WorstCases.Length 2 "the worst cases"
        }
        test "every corner of a box may tie" {
            let cost (x: float[]) (y: float[]) _ =
                Array.map2 (fun a b -> square (a - 0.2 + b)) x y |> Array.sum
            let known = { Cost = (fun _ _ -> nan); X = cube 6 -3.0 3.0; Y = cube 6 -3.0 3.0; Least = 54.0 }
            let result = run 1 (statedAs true cost known 1)
            Expect.equal result.StopReason StopReason.Converged $"{result}"
            nearAll 1e-5 (List.replicate 6 0.2) result.X
        }
        test "peaks with a kink at their top are held, and not followed" {
            let known = {
                twoHills with
                    Cost =
                        fun x y ->
                            max (1.0 + x[0] - 3.0 * abs (y[0] - 0.3)) (1.5 - 3.0 * x[0] - 2.0 * abs (y[0] + 1.0))
                            + square x[1]
            }
            isLeast known 1e-5 (run 1 (stated known 1))
        }
    ]

let private withOthers =
    testList "with" [
        test "a constraint of the leader's, from outside it" {
            let result = stated twoHills 1 |> atMostZero Level.Upper (fun x _ -> x[1] + 0.5) |> run 1
            Expect.equal result.StopReason StopReason.Converged $"{result}"
            nearAll 1e-5 [ 0.125; -0.5 ] result.X
            near 1e-3 3.0 result.Constraints[0].Multiplier.Value
        }
        test "constraints that cannot be met" {
            let result = stated twoHills 1 |> atMostZero Level.Upper (fun x _ -> 1.0 + square x[1]) |> run 1
            Expect.equal result.StopReason StopReason.Infeasible $"{result}"
            Expect.isLessThan result.Evaluations 10_000L "it ends long before its budget"
        }
        test "a constraint of the follower's, which cuts a peak off" {
            let result = stated twoHills 1 |> atMostZero Level.Lower (fun _ y -> square y[0] - 0.81) |> run 1
            Expect.equal result.StopReason StopReason.Converged $"{result}"
            nearAll 1e-4 [ -0.9; 0.9 ] (List.sort [ for one in result.WorstCases -> one.Y[0] ])
        }
        test "a ball for x, or no bounds at all" {
            for region, expected in [ Core.Ball([| 0.125; 0.0 |], 0.5), 0.5; Core.Everywhere, 1.0 ] do
                let problem = { inModel twoHills 1 with StartX = [| 0.4; 0.1 |]; XRegion = region }
                let solved = Core.Model.solve (Core.Model.worstCase (fun x y _ -> twoHills.Cost x y) problem)
                Expect.equal solved.Outcome.Stop Core.Stop.Converged $"{solved}"
                nearAll 1e-4 [ 0.125; expected ] solved.Outcome.X
        }
        test "a value whose worst case is its least, on a log scale" {
            let known = { twoHills with Y = cube 1 (exp -2.0) (exp 2.0) }
            let solved =
                Core.Model.worstCase (fun x y _ -> -twoHills.Cost x [| log y[0] |]) (inModel known 1)
                |> Core.Model.maximising Core.Upper
                |> Core.Model.withLogarithms Core.Lower [| true |]
                |> Core.Model.solve
            nearAll 1e-3 [ -1.125; exp 1.1; -1.125; exp -1.0 ] [
                for one in solved.WorstCases do
                    yield! [ one.Value; one.Y[0] ]
            ]
        }
        test "values of six digits" {
            for seed in 1..3 do
                run seed (statedAs true (fun x y _ -> float ((amplitude x y).ToString "G6")) damper seed)
                |> isLeast damper 1e-4
        }
        for kind in [ "seeded"; "fresh"; "late" ] do
            test $"{kind} noise" {
                for seed in 1..3 do
                    let fresh, first = Random seed, fst (starts twoHills seed)
                    let noisy (x: float[]) (y: float[]) (own: int) =
                        let size = if kind = "late" then max 0.0 (abs (x[1] - first[1]) - 0.05) else 1.0
                        twoHills.Cost x y
                        + 0.02 * size * (2.0 + y[0]) * normal 0 (if kind = "fresh" then fresh.Next() else own)
                    let result =
                        Bilevel.Solve(
                            statedAs true noisy twoHills seed,
                            SolveOptions(Seed = seed, MaxEvaluations = 40_000L)
                        )
                    near 0.03 twoHills.Least (psi twoHills result.X)
                    near (2.0 * result.UpperValueMargin.Value) (psi twoHills result.X) result.UpperValue
            }
        test "the worst case of a given design" {
            let result = Bilevel.Respond(stated twoHills 1, [ -0.5; 1.0 ])
            nearAll 1e-4 [ -1.0; 3.0 ] [ result.Y[0]; result.UpperValue ]
        }
    ]

let private running =
    testList "running" [
        test "no point is paid for twice, by Auto or by a paper method" {
            let saddle (x: float[]) (y: float[]) = square x[0] + x[0] * y[0] - square y[0]
            for method, known in [ AutoMethod() :> BilevelMethod, damper; penalty, { twoHills with Cost = saddle } ] do
                let seen = HashSet()
                let cost (x: float[]) (y: float[]) seed =
                    Expect.isTrue (seen.Add(List.ofArray x, List.ofArray y, seed)) "a point came twice"
                    known.Cost x y
                let x, y = starts known 1
                let problem =
                    BilevelProblem(
                        objective cost,
                        objective cost,
                        x,
                        y,
                        XSet = FeasibleSet.Box(known.X.Min, known.X.Max),
                        YSet = FeasibleSet.Box(known.Y.Min, known.Y.Max),
                        UpperNoise = NoiseKind.None,
                        IsWorstCase = true
                    )
                let result = solveWith method 8000 problem
                Expect.equal (result.Evaluations, result.LowerEvaluations) (int64 seen.Count, 0L) "the counts"
                near 0.02 (if method :? AutoMethod then 0.9524 else 0.0) result.X[0]
        }
        test "fresh noise is still found, though replies are remembered" {
            let fresh = Random 1
            let problem =
                BilevelProblem.WorstCase(
                    objective (fun x y _ -> square x[0] - square y[0] + 0.01 * fresh.NextDouble()),
                    [ 1.0 ],
                    [ 1.0 ]
                )
            Expect.equal (solveWith (AutoMethod()) 2000 problem).UpperNoise.Kind NoiseKind.Fresh "the noise"
        }
        test "without bounds on y, or with a set of y that moves with x, it warns that the worst case is local" {
            let free =
                BilevelProblem.WorstCase(
                    objective (fun x y _ -> square (x[0] - 1.0) + x[0] * y[0] - square y[0]),
                    [ 3.0 ],
                    [ 0.0 ]
                )
            near 1e-4 0.8 (solve free).X[0]
            for problem in [ free; stated twoHills 1 |> atMostZero Level.Lower (fun x y -> y[0] - 3.0 - x[0]) ] do
                Expect.contains (solve problem).WarningCodes "worst-case-local" "the warnings"
        }
        test "at any budget the value is the design's true worst case, or the result says that it may not be" {
            for budget in [ 3; 30; 150; 400; 700; 1000; 1500 ] do
                let result = solveWith (AutoMethod()) budget (stated damper 3)
                if not (Seq.contains "follower-unchallenged" result.WarningCodes) then
                    near 1e-3 (psi damper result.X) result.UpperValue
                    Expect.isLessThanOrEqual
                        result.UpperValue
                        (psi damper (fst (starts damper 3)) + 1e-3)
                        "it is worse than its start"
        }
        test "workers and a checkpoint change nothing" {
            let expected = run 2 (stated damper 2)
            same expected (Bilevel.Solve(stated damper 2, SolveOptions(Seed = 2, Workers = 3)))
            inFolder (fun folder ->
                let calls, stored = ref 0, SolveOptions(Seed = 2, Checkpoint = Path.Combine(folder, "run.zbo"))
                let failing x y _ =
                    if Threading.Interlocked.Increment &calls.contents > 900 then
                        failwith "cut"
                    else
                        amplitude x y
                thrown<SolveException>(fun () -> Bilevel.Solve(statedAs true failing damper 2, stored)) |> ignore
                same expected (Bilevel.Solve(stated damper 2, stored)))
        }
        test "the tool takes the key, and refuses what contradicts it" {
            inFolder (fun folder ->
                let write (lines: string) =
                    File.WriteAllText(
                        Path.Combine(folder, "problem.toml"),
                        $"command = ['python3', '-S', 'cost.py']\nworst_case = true\n{lines}\n[x]\nstart = [0.8]\n[y]\nstart = [0]\nmin = -1\nmax = 2\n"
                    )
                File.WriteAllText(
                    Path.Combine(folder, "cost.py"),
                    "import json, sys\nfor line in sys.stdin:\n    r = json.loads(line)\n    assert r['level'] == 'upper'\n    print((r['x'][0] - r['y'][0]) ** 2, flush=True)\n"
                )
                write ""
                Tool.exits 0 (Tool.run folder [ "check"; "problem.toml" ])
                let solved = Tool.run folder Tool.solveArguments
                near 1e-6 2.25 ((Tool.field "upperValue" solved).GetDouble())
                Expect.equal ((Tool.field "worstCases" solved).GetArrayLength()) 2 "the worst cases"
                write "lower_sense = 'max'"
                let refused = Tool.run folder Tool.solveArguments
                Tool.exits 2 refused
                mentions "line 3: lower_sense cannot be combined with worst_case" refused.Errors)
        }
    ]

let tests = testList "worst case" [ answers; withOthers; running ]
