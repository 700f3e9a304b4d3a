/// F# models and methods through the driver.
module Unit.RunnerTests

open System
open System.IO
open System.Threading
open Expecto
open Zbo
open Zbo.Core

let private plain = Model.create OwnMethodTests.costs OwnMethodTests.problem

let private box low high = { Min = [| low |]; Max = [| high |] }

let private within = { OwnMethodTests.problem with XRegion = Within(box -1.0 4.0); YBox = Some(box -1.0 4.0) }

let private limited model =
    model
    |> Model.zero Lower (fun x y -> y[0] - x[0])
    |> Model.atMostZero Upper (fun x _ -> x[0] - 1.5)
    |> Model.named "cap"

let private models = [
    "plain", plain
    "constrained", limited plain
    "maximised",
    Model.create (Costs.exact (fun x y -> -(simpleUpper x y)) simpleLower) within
    |> Model.maximising Upper
    |> Model.withTarget -2.5
    "solved",
    Model.ofSolver OwnMethodTests.costs.Upper (fun x _ _ -> x) within
    |> Model.withMaxResponses 20L
    |> Model.withBatchSize 2
    "global", Model.create OwnMethodTests.costs within |> Model.searchingGlobally
    "integer", Model.create OwnMethodTests.costs within |> Model.withIntegers [| true |]
    "worst-case", Model.worstCase (fun x y _ -> simpleLower x y) within
]

let private options (checkpoint: string) (onProgress: SolveProgress -> unit) =
    SolveOptions(
        Method = Runner.Method("momentum", OwnMethodTests.momentum 0.6),
        MaxEvaluations = 20_000L,
        Workers = 4,
        Checkpoint = checkpoint,
        OnProgress = Action<_> onProgress
    )

let tests =
    testList "runner" [
        for name, model in models do
            test $"a {name} model gives the core's own run" {
                let alone, driven = (Model.solve model).Outcome, Runner.Solve(model, SolveOptions(Workers = 3))
                Expect.equal
                    (Array.ofSeq driven.X, driven.Evaluations)
                    (alone.X, alone.Tally.Calls)
                    "the answer and the count"
            }
        test "costs may be awaited, over vectors" {
            let awaited cost =
                Costs.onVectors (fun x y (_: int) ->
                    async {
                        do! Async.SwitchToThreadPool()
                        return cost (x.ToArray()) (y.ToArray())
                    })
            let model = limited (Model.ofProblem OwnMethodTests.problem)
            let result =
                Runner.SolveAsync(model, awaited simpleUpper, awaited simpleLower, SolveOptions(Workers = 4)).Result
            same (Runner.Solve(limited plain)) result
            near 1e-2 2.0 (result.Constraint "cap").Multiplier.Value
        }
        test "an own method is cancelled, resumes, and has a report" {
            inFolder (fun folder ->
                use source = new CancellationTokenSource()
                let file = Path.Combine(folder, "run.zbo")
                let first =
                    Runner.Solve(
                        plain,
                        options file (fun now ->
                            if now.Iteration = 40 then
                                source.Cancel()),
                        source.Token
                    )
                let second = Runner.SolveAsync(plain, options file ignore).Result
                Expect.equal
                    (first.StopReason, second.ResumedEvaluations)
                    (StopReason.Cancelled, first.Evaluations)
                    "the break"
                same (Runner.Solve(plain, options null ignore)) second
                mentions "momentum" (Reports.Report.ToHtml second))
        }
        test "it keeps a time limit" {
            let endless =
                SolveOptions(
                    Method = (options null ignore).Method,
                    MaxEvaluations = Int64.MaxValue,
                    MaxTime = TimeSpan.FromMilliseconds 50.0
                )
            Expect.equal (Runner.Solve(plain, endless)).StopReason StopReason.TimeLimit "the reason"
        }
        test "it is refused what it would ignore" {
            mentions "cannot handle constraints" (refusal (fun () -> Runner.Solve(limited plain, options null ignore)))
            mentions
                "global search"
                (refusal (fun () -> Runner.Solve(Model.searchingGlobally plain, options null ignore)))
        }
    ]
