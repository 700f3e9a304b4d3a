module Properties.Program

open Expecto
open Zbo.Verification

let private claims =
    Unbiasedness.claims
    @ Smoothing.claims
    @ Variance.claims
    @ InnerLoops.claims
    @ Convergence.claims
    @ Directions.claims
    @ Listings.claims
    @ Foundations.claims

let private quick =
    testList "claims" [
        test "a wild sample widens no allowance" {
            let wild = Array.init 12 (fun i -> 1000.0 * sin (float (i * i)))
            for finding in [ Finding.meanIs 1.0 0.0 wild; Finding.meanAtMost 1.0 (Array.map abs wild) ] do
                Expect.isGreaterThan finding.Strain 10.0 "the strain"
        }
        test "a comparison that holds is printed the right way round" {
            let rate = Finding.rateAtLeast 0.7 [ 0.1, 0.1; 0.01, 0.01 ]
            let worst findings = (Finding.worst findings).Relation
            Expect.equal (worst [ Finding.atMost 1.0 0.1; rate ]) "≥" "the rate is closest to failing"
            Expect.equal (worst [ Finding.atMost 1.0 0.9; rate ]) "≤" "the bound is closest to failing"
        }
        VerifyTests.tests
        for claim in claims do
            testCase claim.Name (fun () ->
                let finding, failure = Claim.test 1 (max 2 (claim.Cases / 10)) claim
                Expect.isNone failure $"predicted {finding.Relation} {finding.Predicted}, measured {finding.Measured}")
    ]

let private verify (seed: int) (only: string) =
    let chosen = claims |> List.filter (fun claim -> claim.Name.Contains only)
    printfn $"Seed {seed}. Each row shows the comparison that came closest to failing.\n"
    printfn "| Claim | Cases | Predicted | Measured | Verdict |\n|---|--:|--:|--:|---|"
    let results =
        chosen |> List.map (fun claim -> async { return claim, Claim.test seed claim.Cases claim })
    let failures = [
        for claim, (finding, failure) in
            Async.RunSynchronously(Async.Parallel(results, System.Environment.ProcessorCount)) do
            printfn
                $"""| {claim.Name} | {claim.Cases} | {finding.Relation} {finding.Predicted:G4} | {finding.Measured:G4} | {if failure.IsNone then "holds" else "FAILS"} |"""
            yield! failure |> Option.map (fun message -> claim, message) |> Option.toList
    ]
    for claim, message in failures do
        printfn
            $"\n{claim.Name}\n{message}\nReplay: dotnet fsi build.fsx verify --seed {seed} --only '{claim.Name.Split('\'')[0]}'"
    printfn $"\n{chosen.Length - failures.Length} passed, {failures.Length} failed"
    if failures.IsEmpty && not chosen.IsEmpty then 0 else 1

let rec private parse seed only arguments =
    match arguments with
    | [] -> verify seed only
    | "--seed" :: given :: rest when fst (System.Int32.TryParse given) -> parse (int given) only rest
    | "--only" :: text :: rest -> parse seed text rest
    | _ ->
        eprintfn "Usage: verify [--seed WHOLE-NUMBER] [--only PART-OF-A-CLAIM]"
        2

[<EntryPoint>]
let main arguments =
    match List.ofArray arguments with
    | "verify" :: rest -> parse 1 "" rest
    | _ -> Runner.run "Properties" arguments quick
