/// The gate's limits, the points that it sends, and what it keeps alive.
module Unit.GateTests

open System
open System.Collections.Generic
open System.IO
open System.Reflection
open Expecto
open Zbo
open Zbo.Problems
open Unit.Statements

/// The objects and array entries that can be reached from a value.
let private reachable (root: obj) =
    let seen, waiting = HashSet<obj>(ReferenceEqualityComparer.Instance), Stack [ root ]
    let mutable count = 0
    while waiting.Count > 0 do
        match waiting.Pop() with
        | null
        | :? Delegate
        | :? string -> ()
        | value when value.GetType().IsPrimitive || not (seen.Add value) -> ()
        | :? (float[]) as numbers -> count <- count + numbers.Length
        | :? Array as items ->
            for item in items do
                waiting.Push item
        | value ->
            count <- count + 1
            for field in
                value.GetType().GetFields(BindingFlags.Instance ||| BindingFlags.Public ||| BindingFlags.NonPublic) do
                waiting.Push(field.GetValue value)
    count

let private memory =
    let valley (x: float[]) (y: float[]) =
        Array.sum [|
            for i in 1 .. x.Length - 1 -> 1e3 * square (y[i] - 5.0 - square (y[i - 1] - 5.0)) + square (x[i - 1] - 6.0)
        |]
    let narrow = copying valley [ 3.5; 6.0; 3.5 ]
    let endless = AutoMethod(Tolerance = 1e-14)
    testList "live memory does not grow with the iterations" [
        for name, method, problem, strategy in
            [
                yield! [ for name, method in methods.Tail -> name, method, simple (), None ]
                "quasi-Newton",
                endless,
                restate Plain {
                    narrow with
                        Follower = fun x y _ -> Array.sum (Array.map2 (fun a b -> cosh (b - a)) x y)
                },
                Some "quasi-Newton"
                "small steps", endless, (Synthetic.Curved(3, 3, 5.0, 1).WithSeededNoise 1.0).Problem, Some "small steps"
                "sketches",
                endless,
                (Synthetic.Curved(400, 3, 5.0, 1).WithSeededNoise 1.0).Problem,
                Some "random directions"
                "models",
                endless,
                (restate Plain narrow).SubjectToEquality(Level.Lower, fun x y -> y[0] - x[0]),
                Some "quadratic models"
                "interpolation", endless, restate SolverAlone narrow, Some "interpolation"
                "global", methodOf Globally, restate Globally narrow, None
            ] do
            test name {
                let known =
                    if problem.KnownConstraints.Count > 0 then
                        (fun (point: Core.Point) -> [| point.Y[0] - point.X[0] |])
                    else
                        (fun _ -> [||])
                let scheme, _ = inCore method problem
                let rows =
                    rowsFor scheme.Layout (fun point ->
                        Array.append (problem.ReplyAsync(CoreAdapter.Copy point).Result) (known point))
                let runs =
                    runsOf 100_000L (scheme, rows)
                    |> Seq.distinctBy Core.Gate.iterations
                    |> Seq.truncate 800
                    |> Array.ofSeq
                Expect.isGreaterThan runs.Length 18 "iterations"
                strategy
                |> Option.iter (fun own ->
                    Expect.equal (Core.Gate.assessment runs[runs.Length / 2]).Strategy own "the search")
                let size (from: float) =
                    List.min [ for k in 0..3 -> reachable runs[int (from * float runs.Length) - k - 1] ]
                let states = runs |> Array.choose Core.Gate.state |> Array.map reachable
                Expect.isLessThan
                    (size 1.0)
                    (reachable runs[0] + 3 * Array.max states[.. states.Length / 3])
                    "what the last run holds, against the first and the largest early state"
            }
    ]

let private limits =
    let wishing =
        copying (fun x y -> Array.sum (Array.map2 (fun a b -> cosh (a - 1.0) + square (b - 3.0)) x y)) [ 0.5; 4.0; 9.0 ]
    testList "limits" [
        test "a point that is not finite, or is outside a box, is a failure that nobody is asked for" {
            let problem = { Core.Problem.from [| 0.0 |] [| 0.0 |] with XRegion = Core.Within(cube 1 -1.0 1.0) }
            let at x y : Core.Point = { Level = Core.Upper; X = [| x |]; Y = [| y |]; Seed = 0 }
            let stray (points: Core.Point[]) (verdict: float[] -> Core.Stop option) : Core.Method<float[]> = {
                Problem = problem
                Key = Core.Key.ofSeed 0
                Init = fun _ -> [||]
                Step = fun _ _ -> Core.Ask.points points
                Current = fun values -> { X = values; Y = [||]; UpperValue = 0.0; Stationarity = None }
                Verdict = verdict
                Reserve = fun _ _ -> 0
                Assess =
                    fun _ values ->
                        Core.Done(Core.Assessment.bare { X = values; Y = [||]; UpperValue = 0.0; Stationarity = None })
            }
            let costs =
                Core.Costs.exact (fun x _ -> if abs x[0] <= 1.0 then x[0] else failtest $"{x[0]} was sent") (fun _ _ ->
                    0.0)
            let once (values: float[]) =
                if values.Length > 0 then Some Core.Stop.IterationLimit else None
            let outcome =
                Core.Solve.run 100L costs (stray [| at nan 0.0; at 0.5 0.0; at 2.0 0.0; at 0.25 infinity |] once)
            Expect.equal
                (outcome.X |> Array.map Double.IsNaN, outcome.X[1], outcome.Tally.Calls)
                ([| true; false; true; true |], 0.5, 3L)
                "values and calls"
            Expect.equal
                (Core.Solve.run 100L costs (stray [| at nan 0.0 |] (fun _ -> None))).Stop
                Core.Stop.Failed
                "a method that asks for nothing else"
        }
        test "a run that ends on its responses names that limit, and has its interval" {
            for way in [ CostAndSolver; SolverAlone ] do
                for size in [ 0.0; 0.3 ] do
                    let noisy = {
                        wishing with
                            Leader = fun x y seed -> wishing.Leader x y seed + size * normal 0 seed * x[0]
                    }
                    let result = Bilevel.Solve(restate way noisy, SolveOptions(MaxResponses = 8L))
                    Expect.equal result.StopReason StopReason.EvaluationLimit $"{result}"
                    Expect.isLessThanOrEqual result.Responses 8L "responses"
                    mentions "limit of 8 responses" result.Advice
                    mentions (if result.Responses < 8L then $"after {result.Responses}," else "ran out") result.Advice
                    let x = Array.ofSeq result.X
                    near result.UpperValueMargin.Value (wishing.Leader x x 0) result.UpperValue
        }
        test "a checkpoint goes on under other limits, and repeats no call" {
            inFolder (fun folder ->
                let file, calls = Path.Combine(folder, "run.zbo"), ref 0L
                let counted = {
                    wishing with
                        Leader =
                            fun x y seed ->
                                calls.Value <- calls.Value + 1L
                                wishing.Leader x y seed
                }
                let results = [
                    for most, target in
                        [ 12L, None; 12L, None; 500L, Some 20.0; 500L, Some 20.0; 500L, Some 1.0; 600L, None ] ->
                        Bilevel.Solve(
                            restate SolverAlone counted,
                            SolveOptions(Checkpoint = file, MaxResponses = most, Target = Option.toNullable target)
                        )
                ]
                Expect.equal
                    (results |> List.map _.StopReason)
                    ([ StopReason.EvaluationLimit; StopReason.TargetReached; StopReason.Converged ]
                     |> List.collect (List.replicate 2))
                    "the reasons"
                Expect.all results (fun result -> result.Warnings.Count = 0) "a run started afresh"
                Expect.equal calls.Value ((List.last results).UpperEvaluations + 5L) "calls, with one for each resume"
                nearAll 2e-3 (solve (restate SolverAlone wishing)).X (List.last results).X)
        }
    ]

let private words =
    testList "words" [
        test "every warning has a code of its own, which C# and JSON give beside its sentence" {
            let all =
                Reflection.FSharpType.GetUnionCases typeof<Core.Warning>
                |> Array.map (fun case -> Reflection.FSharpValue.MakeUnion(case, [||]) :?> Core.Warning)
            Expect.equal
                (all |> Array.map _.Code |> String.concat " ")
                ("follower-unbounded follower-flat follower-not-convex failures-nearby follower-kinked follower-unsolved leader-flat "
                 + "failure-flag infeasible solver-disagrees follower-unchallenged")
                "the codes"
            let result = solve (problemOf simpleUpper (fun x y -> abs (y[0] - x[0])) [ 0.0 ] [ 1.0 ])
            Expect.sequenceEqual result.Warnings [ Core.Warning.FollowerKinked.Sentence ] "the sentences"
            mentions "\"warningCodes\":[\"follower-kinked\"]" (result.ToJson())
        }
        test "no number has more digits than its noise allows" {
            Expect.equal
                [ for error in [ 0.0; 0.03; 200.0; 1e6 ] -> Core.Digits.show 7 error 1234.56789 ]
                [ "1234.568"; "1234.568"; "1230"; "0" ]
                "digits"
            let result =
                solveWith
                    (AutoMethod())
                    3000
                    (simple () |> intercept (fun _ x _ seed value -> value + normal 0 seed * x[0]))
            for text in [ string result; Reports.Report.ToHtml result ] do
                for number in [ result.UpperValue; result.X[0]; result.Y[0] ] do
                    Expect.isFalse
                        (text.Contains(number.ToString("G6", Globalization.CultureInfo.InvariantCulture)[..5]))
                        text
        }
    ]

let tests = testList "gate" [ memory; limits; words ]
