/// Suites, comparisons, and how they show in a notebook.
module Unit.ComparisonTests

open System
open Expecto
open Zbo
open Zbo.Comparisons
open Zbo.Problems
open Zbo.Reports

let private own = ReadyProblem("own", simple (), (fun x -> simpleUpper x x), 2.0)

/// Answers with these x, one for every 100 evaluations.
let private scripted name (answers: int -> float list) =
    Contender(
        name,
        fun _ seed _ tell ->
            answers seed |> List.iteri (fun k x -> tell.Invoke(100L * int64 (k + 1), [| x |]) |> ignore)
            "Done, at last"
    )

/// The first is solved after 100, 200 and 300 evaluations. The second leaves the target again.
let private scripts =
    lazy
        (Comparison.Run(
            [
                scripted "steady" (fun seed -> List.replicate (seed - 1) 1.0 @ [ 2.0; 2.0 ])
                scripted "wandering" (fun _ -> [ 2.0; 1.0 ])
            ],
            [ SuiteEntry(own, 1e-3) ],
            ComparisonOptions(Seeds = [| 1; 2; 3 |])
        ))

let private shown value = sprintf "%A" value

let private smd =
    testList "SMD" [
        for number, least in List.indexed [ 0.0; 0.0; 0.0; 0.0; 0.0; 0.0; 0.0; 0.0; 0.0; 4.0; -1.0; 3.0 ] do
            test $"SMD{number + 1} has its published minimum, and no random y is better than its follower's" {
                let random = Random number
                for ready in [ for seed in 1..20 -> Smd.Create(number + 1, 2, 3, seed) ] do
                    near 1e-9 least ready.Minimum
                    let x, box = ready.CoreProblem.StartX, ready.CoreProblem.YBox.Value
                    let isAllowed (y: float[]) =
                        ready.Problem.KnownConstraints
                        |> Seq.forall (fun limit -> limit.Level <> Level.Lower || limit.Excesses(x, y).[0] <= 1e-8)
                    let best = ready.Response x
                    Expect.isTrue (isAllowed best && Core.Box.clamp box best = best) "the answer is feasible"
                    for _ in 1..500 do
                        let spread = 10.0 ** (-2.0 * random.NextDouble()) * 5.0
                        let y =
                            best
                            |> Array.map (fun at -> at + spread * (random.NextDouble() - 0.5))
                            |> Core.Box.clamp box
                        if isAllowed y then
                            Expect.isGreaterThan
                                (ready.Costs.Lower x y 0)
                                (ready.Costs.Lower x best 0 - 1e-6)
                                "the follower's cost"
                    Expect.isGreaterThan (ready.Psi x) least "ψ at the start"
            }
        test "sizes without an exact answer are refused" {
            mentions "n = 2 and m = 3" (refusal (fun () -> Smd.Create(9, 5, 5, 1)))
        }
    ]

let tests =
    testList "comparisons" [
        smd
        test "a run is solved from where its answer stays within the target" {
            Expect.sequenceEqual
                (scripts.Value.Runs |> Seq.map _.ToTarget)
                [ 100.0; 200.0; 300.0; infinity; infinity; infinity ]
                "the evaluations"
            Expect.isMatch
                (string scripts.Value)
                @"own +steady +3 of 3 +200 +300 +0e0\nown +wandering +0 of 3 +- +200 +3e-1"
                "the table"
            mentions "own,wandering,1,,200,0.25,\"Done, at last\"" (scripts.Value.ToCsv())
        }
        test "the data profile counts in n + m + 1 evaluations, and the band holds the middle runs" {
            let profile, gaps = scripts.Value.DataProfile().Curves, scripts.Value.GapPlot().Curves[0]
            for place, share in Seq.zip profile[0].X profile[0].Y do
                near 1e-12 (min 1.0 (floor (3.0 * place / 100.0) / 3.0)) share
            Expect.all profile[1].Y ((=) 0.0) "the other solves none"
            let k = gaps.X |> Seq.findIndex (fun place -> place > 200.0)
            Expect.equal (gaps.Low[k], gaps.Y[k], gaps.High[k]) (1e-12, 1e-12, 0.25) "the quartiles"
        }
        test "real methods keep to the budget, and workers change nothing" {
            let methods = [ Contender.Of(AutoMethod()); Contender.Of(PenaltyMethod()); Contender.Of(NestedSolver()) ]
            let run workers =
                Comparison.Run(
                    methods,
                    Suites.Small(),
                    ComparisonOptions(Seeds = [| 1; 2 |], MaxEvaluations = 4000L, Workers = workers)
                )
            let alone = run 1
            Expect.equal (run 4 |> _.ToCsv()) (alone.ToCsv()) "the runs"
            Expect.all alone.Runs (fun one -> one.Evaluations > 0L && one.Evaluations <= 4000L) "the budget"
            for one in (Comparison.Run(methods, [ SuiteEntry(own, 1e-4) ])).Runs do
                Expect.isLessThan one.ToTarget infinity $"{one.Method} on the simple problem"
        }
        test "a method that cannot take a problem is listed as refusing it" {
            let methods = [ Contender.Of(PenaltyMethod()); Contender.Of(NestedSolver()) ]
            let table = Comparison.Run(methods, [ Suites.Smd().[9] ], ComparisonOptions(Seeds = [| 1 |]))
            Expect.isMatch (string table) @"penalty +refused.*\n.*nested +refused" "the table"
        }
        test "bad input is refused before any run" {
            let auto = Contender.Of(AutoMethod())
            mentions "'auto' twice" (refusal (fun () -> Comparison.Run([ auto; auto ], Suites.Small())))
            mentions "suite is empty" (refusal (fun () -> Comparison.Run([ auto ], [])))
            mentions "worse than the minimum" (refusal (fun () -> ReadyProblem("own", simple (), (fun _ -> 1.0), 2.0)))
        }
        test "a variant of one's own problem keeps its constraints" {
            let limited =
                ReadyProblem(
                    "limited",
                    (simple ()).AtMost(Level.Upper, (fun x _ -> x[0]), 1.0),
                    (fun x -> simpleUpper x x),
                    4.0
                )
            near 1e-3 1.0 (solve (limited.Rounded(7).Problem)).X[0]
        }
        test "results, histories, settings and comparisons print as a person would write them" {
            let result = solve (simple ())
            for value, pattern in
                [
                    box result, @"^Converged: .*\n  upper value"
                    result.History, @"^\nIteration +Evaluations"
                    PenaltyMethod(OuterStep = 0.5), "^penalty OuterStep=0.5"
                    SolveOptions(Seed = 3), "^Method = auto, Seed = 3"
                    box (Core.Penalty.batchSize 3 Core.Penalty.defaults), "^OuterStep is measured, .*BatchSize = 3"
                    scripts.Value, @"^\nProblem +Method"
                ] do
                Expect.isMatch (shown value) pattern "in F# Interactive"
                Expect.isTrue (Notebook.Types |> Seq.exists _.IsInstanceOfType(value)) $"{value} is registered"
                Expect.isMatch (Notebook.ToHtml value) "<table>|<svg" "in a notebook"
        }
    ]
