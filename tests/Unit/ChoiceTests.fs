/// Variables by name: choices, listed values and conditions.
module Unit.ChoiceTests

open System.Collections.Generic
open System.IO
open Expecto
open Zbo
open Unit.Contracts

let private isBest (tolerance: float) (result: BilevelResult) =
    Expect.equal (result.Choice "contract", result.Choice "tiers", result["band"]) ("tiered", "banded", 4.7) $"{result}"
    near tolerance 2.0 result["price"]

/// Every x is one that the variables allow, and a variable that does not exist has exactly its start.
let private keepsToVariables (log: Log) =
    for _, x, _ in log do
        let isTiered = x[0] = 2.0
        Expect.contains [ 0.0; 1.0; 2.0 ] x[0] "the contract"
        Expect.contains (if x[0] = 1.0 then [ 1.0 .. 12.0 ] else [ 2.0 ]) x[2] "the hours"
        Expect.contains (if isTiered then [ 0.0; 1.0 ] else [ 0.0 ]) x[3] "the tiers"
        Expect.contains (if isTiered && x[3] = 1.0 then [ 1.0; 2.2; 4.7; 10.0; 22.0 ] else [ 22.0 ]) x[4] "the band"
        Expect.isTrue (isTiered || x[5] = 0.3) $"the fee is {x[5]}"

let private searching =
    testList "searching" [
        for follower in followers do
            test $"with {follower}, the best contract is found though it looks poor at first" {
                let problem, log = stated follower calm tariff (declared offers)
                let result = solve problem
                isBest 1e-2 result
                Expect.equal result.StopReason StopReason.Converged $"{result}"
                mentions "every choice has been tried" result.Advice
                near 1e-5 0.0 result.UpperValue
                keepsToVariables log
            }

            test $"with {follower}, it is found under noise" {
                let problem, log = stated follower (Statements.normal 0 >> (*) 0.05) tariff (declared offers)
                isBest 0.3 (solve problem)
                keepsToVariables log
            }

        test "with few solves every choice is tried first, and no x is solved a third time" {
            for seed in 1..3 do
                let problem, log = stated FollowerKind.Solver calm tariff (declared offers)
                isBest 0.3 (Bilevel.Solve(exact problem, SolveOptions(MaxResponses = 120L, Seed = seed)))
                let first = List.take 12 (solves log) |> List.map (fun x -> x[0], x[3])
                Expect.containsAll first [ 0.0, 0.0; 1.0, 0.0; 2.0, 0.0; 2.0, 1.0 ] "the choices"
                Expect.all (List.countBy id (solves log)) (snd >> (>=) 2) "a point was solved again and again"
        }

        test "workers and a resume change no bit" {
            inFolder (fun folder ->
                let problem, _ = stated FollowerKind.Solver calm tariff (declared offers)
                let run workers most checkpoint =
                    Bilevel.Solve(
                        problem,
                        SolveOptions(
                            Method = AutoMethod(BatchSize = 4),
                            Workers = workers,
                            MaxResponses = most,
                            Checkpoint = checkpoint
                        )
                    )
                let file, expected = Path.Combine(folder, "run.zbo"), run 1 60L null
                same expected (run 4 60L file)
                same expected (run 1 60L file)
                Expect.equal ((Checkpoint.Read file).Choice "contract") (expected.Choice "contract") "the stored word")
        }

        test "a worst case is ranked by its highest peak for each choice" {
            // The thin wall is better at y = -1, where y starts, and worse at y = 1.
            let cost (x: Core.Named) (y: Core.Named) _ =
                square (x["width"] - 2.0)
                + (if x.Choice "wall" = "thin" then
                       square (y["load"] + 0.5)
                   else
                       1.0 + square y["load"] / 4.0)
            let found =
                Core.ByName.model [
                    Core.Variable.choice "wall" [ "thin"; "thick" ]
                    Core.Variable.real "width" (0.0, 3.0)
                ] [ Core.Variable.real "load" (-1.0, 1.0) |> Core.Variable.startingAt -0.9 ]
                |> Core.ByName.withWorstCase cost
                |> Core.Model.solve
            Expect.equal (found.X.Choice "wall") "thick" $"{found}"
            nearAll 1e-3 [ 2.0; 1.25 ] [ found.X["width"]; found.Outcome.UpperValue ]
        }

        test "a few choices alone are all tried once, and the run ends" {
            let blank =
                declared [
                    Variable.Choice("a", [ "p"; "q"; "r" ])
                    Variable.Listed("b", [ 0.1; 0.7 ]).When("a", [ "q" ])
                ]
            let problem, log =
                stated FollowerKind.Solver calm ((fun x -> if x.Has "b" then x["b"] else 0.5), fun _ y -> y) blank
            let result = Bilevel.Solve(exact problem, SolveOptions(MaxResponses = 500L))
            Expect.equal
                (result.StopReason, result.UpperValue, (List.distinct (solves log)).Length)
                (StopReason.Converged, 0.1, 4)
                $"{result}"
        }

        testPropertyWithConfig seeded "no two choices are nearer to a model than two others" (fun (seed: int) ->
            let count = 2 + abs (seed % 7)
            let variables =
                Core.Declared.create Core.Upper [ Core.Variable.choice "a" [ for k in 1..count -> $"w{k}" ] ]
            let chart =
                Core.Chart.create (variables, [| Core.Chart.width false variables[0] 1.0 |]) (Core.Everywhere, [||]) [|
                    0.0
                |]
            let at (k: int) =
                chart.Features(chart.SiteOf [| float k |])
            let distances = [
                for j in 0 .. count - 1 do
                    for k in 0 .. j - 1 -> Core.Vec.norm (Core.Vec.subtract (at j) (at k))
            ]
            Expect.isGreaterThan (List.exactlyOne (List.distinct distances)) 0.0 "the distance")
    ]

let private reading =
    testList "reading" [
        test "a result has words, leaves out what does not exist, and draws each choice" {
            let problem, _ = stated FollowerKind.Solver calm tariff (declared offers)
            let result = solve problem |> _.ToJson() |> BilevelResult.FromJson
            mentions "\"named\":{\"contract\":\"tiered\",\"price\":" (result.ToJson())
            mentions "contract = tiered, price = 2" $"{result}"
            Expect.isFalse ($"{result}".Contains "hours") "a variable that does not exist"
            thrown<KeyNotFoundException>(fun () -> result["hours"]) |> ignore
            let slice = result.Slices |> Seq.find (fun one -> one.Index = 0)
            nearAll 0.2 [ 1.0; 0.6; 0.0 ] slice.Means
            for part in [ "for each contract"; ">peak<"; "not used" ] do
                mentions part (Reports.Report.ToHtml result)
        }

        test "a run starts from an earlier answer by its words" {
            let earlier = solve (fst (stated FollowerKind.Solver calm tariff (declared offers)))
            let next =
                (declared (Variable.Choice("contract", [ "tiered"; "flat"; "peak" ]) :: offers.Tail)).StartingFrom
                    earlier
            nearAll 1e-2 [ 0.0; 2.0; 2.0; 1.0; 4.7; 0.02 ] next.StartX
        }

        test "a model in F# gives the same answer through the runner" {
            let model =
                Core.ByName.model [
                    Core.Variable.choice "way" [ "near"; "far" ]
                    Core.Variable.listed "size" [ 3.0; 1.0; 2.0 ] |> Core.Variable.onlyWhen "way" [ "far" ]
                ] [ Core.Variable.real "load" (0.0, 9.0) ]
                |> Core.ByName.withSolver (fun _ y _ -> -y["load"]) (fun x _ _ -> [|
                    if x.Has "size" then x["size"] else 1.5
                |])
                |> Core.ByName.keeping (-infinity, 2.5) (fun x -> if x.Has "size" then x["size"] else 0.0)
            let found, result = Core.Model.solve model, Runner.Solve model
            Expect.equal (found.X.Choice "way", found.X["size"], found.Y["load"]) ("far", 2.0, 2.0) $"{found}"
            Expect.equal
                (result.Choice "way", result["size"], result.Evaluations)
                ("far", 2.0, found.Outcome.Tally.Calls)
                $"{result}"
        }

        test "wrong variables are refused by name" {
            let kind, size = Variable.Choice("kind", [ "a"; "b" ]), Variable.Real("size", 0.0, 1.0)
            for variables, words in
                [
                    [ kind; size.When("kind", [ "c" ]) ], "'size': when names the choice 'c'"
                    [ kind; size.When("sort", [ "a" ]) ], "no such variable"
                    [ kind.When("size", [ "a" ]); size ], "which is no choice"
                    [ kind.When("form", [ "a" ]); Variable.Choice("form", [ "a" ]).When("kind", [ "a" ]) ], "cycle"
                    [ Variable.Listed("r", [ 1.0; 2.0; 1.0 ]) ], "has 1 more than once"
                    [ Variable.Listed("r", [ 1.0; 2.0 ]).StartingAt 1.5 ], "not a value that the variable takes"
                    [ Variable.Integer("n", 0.2, 0.8) ], "leave no value"
                    [ size.Logarithmic() ], "above 0"
                    [ size; size ], "two variables"
                ] do
                mentions words (refusal (fun () -> declared variables))
            mentions
                "cannot handle integers, listed values or choices"
                (refusal (fun () ->
                    solveWith penalty 100 (fst (stated FollowerKind.Cost calm tariff (declared offers)))))
        }
    ]

let tests = testList "choices" [ searching; reading ]
