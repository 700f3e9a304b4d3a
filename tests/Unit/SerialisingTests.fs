module Unit.SerialisingTests

open System
open System.Text.Json
open Expecto
open Microsoft.Extensions.Configuration
open Zbo

let private configured (settings: (string * string) list) =
    ConfigurationBuilder().AddInMemoryCollection(dict settings).Build().Get<SolveOptions>()

let private read (json: string) =
    JsonSerializer.Deserialize<SolveOptions>(json, JsonSerializerOptions.Web)

let private isTuned (options: SolveOptions) =
    let method = options.Method :?> PenaltyMethod
    Expect.equal
        (method.OuterStep.At 0, method.InnerStep.At 3, method.Answer, options.Seed)
        (0.05, 0.01, AnswerKind.Last, 3)
        "the options"

let tests =
    testList "serialising" [
        for name, problem in
            [
                "failed", problemOf (fun _ _ -> nan) simpleLower [ 0.0 ] [ 0.0 ]
                "constrained", (simple ()).AtMost(Level.Upper, ConstraintFunction(fun x _ -> x[0]), 1.5)
            ] do
            test $"a {name} result is written, and read back" {
                let result = solve problem
                for options in [ JsonSerializerOptions.Default; JsonSerializerOptions.Web ] do
                    let json = JsonSerializer.Serialize(result, options)
                    same result (JsonSerializer.Deserialize<BilevelResult>(json, options))
                    same result (BilevelResult.FromJson json)
                same result (BilevelResult.FromJson(result.ToJson()))
            }
        test "the serialiser still writes plain numbers, under the same names" {
            let json =
                JsonSerializer.Serialize(
                    BilevelResult(X = [| 1.5 |], Y = [| 2.0 |], UpperValue = 3.0, StopReason = StopReason.Converged)
                )
            for part in [ """"X":[1.5]"""; """"UpperValue":3,"""; """"StopReason":1,""" ] do
                mentions part json
        }
        test "a text that is no result is refused" {
            for text in [ "null"; "{}"; "[1]"; """{"x":null,"y":null}""" ] do
                Expect.throwsT<JsonException> (fun () -> BilevelResult.FromJson text |> ignore) text
        }
        test "options with a method bind from JSON, and survive a round trip" {
            let own = """ "outerStep": 0.05, "innerStep": "0.04*(k+1)^-1", "answer": "last" """
            for json in
                [
                    $"""{{"seed": 3, "method": {{"name": "penalty", {own}}}}}"""
                    $"""{{"seed": 3, "penalty": {{{own}}}}}"""
                ] do
                isTuned (read json)
                isTuned (JsonSerializer.Deserialize<SolveOptions>(JsonSerializer.Serialize(read json)))
            Expect.equal (read """{"method": "hessian"}""").Method.Name "hessian" "a name alone"
            for wrong in
                [
                    """{"method": "newton"}"""
                    """{"method": {"outerStep": 1}}"""
                    """{"penalty": {"outerStep": "fast"}}"""
                ] do
                Expect.throwsT<JsonException> (fun () -> read wrong |> ignore) wrong
        }
        test "and from configuration" {
            let own = [
                "Penalty:OuterStep", "0.05"
                "Penalty:InnerStep", "0.04*(k+1)^-1"
                "Penalty:Answer", "Last"
                "Seed", "3"
            ]
            isTuned (configured own)
            isTuned (configured (("Method", "penalty") :: own))
            Expect.equal (configured [ "Method", "hessian" ]).Method.Name "hessian" "a name alone"
            Expect.equal
                (configured [ "Method:Search", "Global" ]).Auto.Search
                SearchKind.Global
                "the default method's parameter"
            let wrong = thrown<Exception>(fun () -> configured [ "Method:Name", "penalty" ])
            mentions "under its own key" (wrong.GetBaseException().Message)
        }
    ]
