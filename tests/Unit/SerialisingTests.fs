module Unit.SerialisingTests

open System
open System.Text.Json
open Expecto
open Microsoft.Extensions.Configuration
open Zbo

let private configured (settings: (string * string) list) =
    ConfigurationBuilder().AddInMemoryCollection(dict settings).Build().Get<SolveOptions>()

let private configuredBy (json: string) (overrides: (string * string) list) =
    ConfigurationBuilder()
        .AddJsonStream(new IO.MemoryStream(Text.Encoding.UTF8.GetBytes json))
        .AddInMemoryCollection(dict overrides)
        .Build()
        .Get<SolveOptions>()
    |> Option.ofObj
    |> Option.defaultWith SolveOptions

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
                ((configured [ "Method:Search", "Global" ]).Method :?> AutoMethod).Search
                SearchKind.Global
                "the default method's parameter"
        }
        for source, bind in [ "JSON", read; "configuration", fun json -> configuredBy json [] ] do
            test $"Method decides between sections, and null or empty is nothing, in {source}" {
                let penalty = """ "Penalty": {"InnerStep": 0.5} """
                for json, name in
                    [
                        $"""{{{penalty}, "Method": "auto"}}""", "auto"
                        $"""{{"Method": "hessian", {penalty}, "Auto": {{"Tolerance": 0.1}}}}""", "hessian"
                        $"""{{"Method": null, {penalty}, "Hessian": {{}}}}""", "penalty"
                        """{"Penalty": {}}""", "auto"
                        """{"Method": null}""", "auto"
                    ] do
                    Expect.equal (bind json).Method.Name name json
            }
            test $"a time is seconds, or hours, minutes and seconds, in {source}" {
                for text, seconds in
                    [
                        "600", 600.0
                        "0.5", 0.5
                        "\"00:10:00\"", 600.0
                        "\"48:00:00\"", 172800.0
                        "\"1.00:00:01\"", 86401.0
                    ] do
                    Expect.equal (bind $"""{{"MaxTime": {text}}}""").MaxTime.Value.TotalSeconds seconds text
            }
            test $"what is misspelt or in doubt is refused by its name, in {source}" {
                for json, words in
                    [
                        """{"Auto": {"Tolerence": 0.1}}""", "'Tolerence' is no key of the auto method"
                        """{"Method": "auto", "Hessian": {"RadiusX": 1}}""", "'RadiusX' is no key"
                        """{"Auto": {"Search": 7}}""", "Write one of Local, Global"
                        """{"Auto": {"BatchSize": 2}, "Penalty": {"Penalty": 5}}""", "Say which to run"
                        """{"MaxTime": "10:00"}""", "Write seconds"
                    ] do
                    mentions words ((thrown<Exception>(fun () -> bind json)).ToString())
            }
        test "an override of Method wins, and keeps its own section" {
            let json = """{"Method": "penalty", "Penalty": {"Penalty": 5}, "Auto": {"Tolerance": 0.1}}"""
            Expect.equal (configuredBy json [ "Method", "auto" ]).Method (AutoMethod(Tolerance = 0.1)) "the method"
        }
        test "options with callbacks are written without them" {
            let options =
                SolveOptions(
                    OnWarning = ignore,
                    OnResume = ignore,
                    Progress = Watcher ignore,
                    MaxTime = TimeSpan.FromDays 2.0
                )
            for serialiser in [ JsonSerializerOptions.Default; JsonSerializerOptions.Web ] do
                Expect.equal (read (JsonSerializer.Serialize(options, serialiser))).MaxTime options.MaxTime "the time"
        }
    ]
