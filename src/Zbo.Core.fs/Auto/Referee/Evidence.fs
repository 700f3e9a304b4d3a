namespace Zbo.Core

/// How an answer stands to the constraints that count.
type internal Breach =
    | Intact
    /// A noisy one is broken by less than its scatter.
    | InTheMean
    | InMostScenarios

/// The y around which the follower has other answers that are as good, and the worst of those for the leader.
type internal FollowerTied = { Around: float[] list; Worst: TieFound option }

/// What the checks have gathered about an answer.
[<NoEquality; NoComparison>]
type internal Evidence = {
    /// The candidate, with the noise that was found in place of what it assumed.
    Measured: Candidate
    /// The search's claim, with the obstacles that the checks have met too.
    Claimed: Claim
    /// What the search could go on from.
    Witness: Witness option
    Checks: CheckFound list
    /// The evaluations that measuring may still take.
    Allowed: int
    /// The seeds on which noise was looked for.
    SeedsTried: int
    /// The error that the caller's solver leaves in each of the leader's outputs. None if that is not known.
    SolverError: float[] option
    /// The terms of the correction, and what was observed with them at the answer.
    Terms: (float[] * float[])[]
    AtAnswer: Observed option
    /// The follower's cost at the answer.
    LowerValue: float option
    Ties: FollowerTied
    /// The variables that have no effect.
    Idle: int[]
    Constraints: ConstraintFound list
    Breach: Breach
}

/// A test of an answer. It gathers its own evidence, and may lean on that of the checks before it.
[<NoEquality; NoComparison>]
type internal Check = { Name: string; Run: Context -> Evidence -> Ask<CheckFinding * Evidence> }

[<RequireQualifiedAccess>]
module internal Evidence =
    [<Literal>]
    let Unpaid = "The limits left nothing to pay for it."

    let start (claim: Claim) (candidate: Candidate) : Evidence = {
        Measured = candidate
        Claimed = claim
        Witness = None
        Checks = []
        Allowed = 0
        SeedsTried = 0
        SolverError = Some(Vec.zeros (Layout.outputs Upper candidate.BasePoint.Replies))
        Terms = [||]
        AtAnswer = None
        LowerValue = None
        Ties = { Around = []; Worst = None }
        Idle = [||]
        Constraints = []
        Breach = Intact
    }

    /// A refutation, with the obstacles that it shows and what the search could go on from.
    let refute
        (why: string)
        (obstacles: Obstacle list)
        (witness: Witness option)
        (evidence: Evidence)
        : CheckFinding * Evidence =
        CheckFinding.Refuted why,
        {
            evidence with
                Claimed.Obstacles = List.distinct (evidence.Claimed.Obstacles @ obstacles)
                // All else that was found is about a pair which has been given up.
                Witness =
                    if Option.exists (fun (own: Witness) -> own.IsElsewhere) witness then
                        witness
                    else
                        Option.orElse evidence.Witness witness
        }

    /// The evidence for another pair in place of the search's answer. Nothing has been measured there yet.
    let movedTo (x: float[], y: float[]) (isAnswered: bool) (evidence: Evidence) : Evidence =
        let own = evidence.Measured
        let described =
            Description.create own.Described.Strategy [] { X = x; Y = y; UpperValue = nan; Stationarity = None }
        let hints (level: Level) = { own.Hints level with Reply = [||]; Multipliers = None }
        {
            evidence with
                Measured = {
                    Candidate.bare { own.BasePoint with Centre = x, y } hints described with
                        IsAnswered = isAnswered
                        Notes = own.Notes
                }
                AtAnswer = None
                LowerValue = None
                Ties = { Around = []; Worst = None }
        }

    /// Makes some checks in turn.
    let gather (context: Context) (checks: Check list) (evidence: Evidence) : Ask<Evidence> =
        let make (k: int) (sofar: Evidence) =
            checks[k].Run context sofar
            |> Ask.counted
            |> Ask.map (fun ((finding, next), spent) -> {
                next with
                    Allowed = sofar.Allowed - int spent
                    Checks = sofar.Checks @ [ { Check = checks[k].Name; Finding = finding } ]
            })
        Ask.repeat checks.Length make evidence
