namespace Zbo.Verification

open FsCheck
open FsCheck.FSharp

/// A statement about the mathematics, and how to test it on a case.
type Claim = {
    /// The statement.
    Name: string
    /// The most variables that a case has at each level.
    Largest: int
    /// How many cases a full run tries.
    Cases: int
    /// The comparisons that test it on a case.
    Check: Case -> Finding list
}

/// Making and running claims.
[<RequireQualifiedAccess>]
module Claim =
    /// A claim for 25 cases with up to four variables at each level.
    let create (name: string) (check: Case -> Finding list) : Claim = {
        Name = name
        Largest = 4
        Cases = 25
        Check = check
    }

    let internal holds (name: string) (finding: Finding) : Property =
        finding.Strain <= 1.0
        |> Prop.label $"{name}: predicted {finding.Relation} {finding.Predicted:G4}, measured {finding.Measured:G4}"

    /// The claim as an FsCheck property, which shrinks a case that fails.
    let toProperty (claim: Claim) : Property =
        Prop.forAll (Quadratic.cases claim.Largest) (claim.Check >> Finding.worst >> holds claim.Name)

    /// Runs any property on so many cases from a seed. Gives FsCheck's account of the shrunk case, if one fails.
    let failure (seed: int) (cases: int) (property: Property) : string option =
        let config =
            Config.QuickThrowOnFailure
                .WithMaxTest(cases)
                .WithQuietOnSuccess(true)
                .WithReplay(uint64 (uint32 seed) + 1UL, 0x9E3779B97F4A7C15UL)
        try
            Check.One(config, property)
            None
        with error ->
            Some error.Message

    /// Runs a claim. Gives the most strained finding, and the shrunk case if it failed.
    let test (seed: int) (cases: int) (claim: Claim) : Finding * string option =
        let seen = ResizeArray [ { Relation = "="; Predicted = nan; Measured = nan; Strain = -1.0 } ]
        let watched (case: Case) =
            seen.Add(Finding.worst (claim.Check case))
            [ Seq.last seen ]
        let failed = failure seed cases (toProperty { claim with Check = watched })
        Finding.worst (List.ofSeq seen), failed
