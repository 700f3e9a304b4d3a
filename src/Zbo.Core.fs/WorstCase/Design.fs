namespace Zbo.Core

/// An x whose worst case has been searched for.
type internal Design = {
    Choice: float[]
    /// The distinct peaks, highest first, and the cases that a run had come to.
    Peaks: Trial list
    Given: Trial list
    /// The difference in height that counts as none.
    Tie: float
    /// The search has found a higher peak that the run did not know.
    HasNewPeak: bool
    /// How much higher than the run's highest case any point has proved, or 0.
    Excess: float
    /// The same for each of the leader's constraints that depends on y, by what its cases harm.
    Limits: (int * Design) list
} with

    member this.Worst: Trial = this.Peaks.Head

/// Finding the peaks of the cost at one x.
[<RequireQualifiedAccess>]
module internal Design =
    /// Where a valley is looked for, as shares of the way from the lower of two points to the higher.
    let private between: float[] = [| 0.1; 0.45 |]

    let private judged (problem: GlobalProblem) (x: float[]) (ys: float[][]) : Ask<Trial list> =
        Ask.all [| for y in ys -> Trial.take problem.Domain problem.Judges (x, y) [| y |] |]
        |> Ask.map (Array.choose id >> List.ofArray)

    let isSamePlace (problem: GlobalProblem) (one: float[]) (other: float[]) : bool =
        BoxObjective.distance (GlobalProblem.boxOf InY problem) one other <= GlobalConstants.SameBasin

    /// Whether two points lie on one peak: no valley parts them (Ursem, 1999). Under constraints of the follower's the
    /// line between them says nothing.
    let private areOne (problem: GlobalProblem) (tie: float) (x: float[]) (one: Trial) (other: Trial) : Ask<bool> =
        let low, high = if one.Value < other.Value then one, other else other, one
        if isSamePlace problem one.Reply other.Reply then
            Done true
        elif problem.Domain.Replies.OfLower.Total > 0 then
            Done false
        else
            judged
                problem
                x
                (between
                 |> Array.map (Vec.between low.Reply high.Reply >> Box.clamp (GlobalProblem.boxOf InY problem)))
            |> Ask.map (fun found -> found.Length = between.Length && not (List.exists (Trial.isAbove tie low) found))

    /// Adds a point to the peaks, each with whether it is new to the run. It takes the place of its own peak only if it
    /// is higher, since a run's cases are solved more closely than a challenge's.
    let private add
        (problem: GlobalProblem)
        (tie: float)
        (x: float[])
        (one: Trial, isNew: bool)
        (peaks: (Trial * bool) list)
        : Ask<(Trial * bool) list> =
        let distance (_, (own: Trial, _)) =
            BoxObjective.distance (GlobalProblem.boxOf InY problem) one.Reply own.Reply
        match List.indexed peaks |> List.sortBy distance with
        | [] -> Done [ one, isNew ]
        | (k, (nearest, wasNew)) :: _ ->
            areOne problem tie x one nearest
            |> Ask.map (fun isOne ->
                if not isOne then peaks @ [ one, isNew ]
                elif Trial.isAbove tie one nearest then List.updateAt k (one, wasNew) peaks
                else peaks)

    /// Searches for the peaks at x. A run has come to the `cases` there, and the `hints` are only starts. None if
    /// evaluations fail everywhere, or no y meets the follower's constraints.
    let inspect
        (context: Context)
        (problem: GlobalProblem)
        (x: float[])
        (cases: float[][])
        (hints: float[][])
        : Ask<Design option> =
        let highestFirst = List.sortByDescending (fun (one: Trial) -> one.Value)
        ask {
            let! given = judged problem x cases
            let top = List.tryHead (highestFirst given)
            let from = top |> Option.fold (fun _ own -> own.Reply) context.Task.StartY
            let! challenged =
                Challenge.run context problem (Array.distinct (Array.append cases hints)) (x, from) true
            let optima =
                challenged.Optima
                |> Array.fold
                    (fun kept one ->
                        if List.exists (isSamePlace problem one.Reply) kept then kept else one.Reply :: kept)
                    []
            let! found = judged problem x (Array.ofList optima)
            let tie = challenged.Tie * problem.ZeroSumFactor.Value
            let points = [|
                for one in highestFirst given -> one, false
                for one in highestFirst found -> one, true
            |]
            let! peaks = Ask.repeat points.Length (fun k -> add problem tie x points[k]) []
            let isHigher (test: Trial -> Trial -> bool) (one: Trial) = top |> Option.forall (test one)
            return
                Some {
                    Choice = x
                    Peaks = highestFirst (List.map fst peaks)
                    Given = given
                    Limits = []
                    Tie = tie
                    // A run that lacks a peak had better follow it, even if noise leaves its height in doubt.
                    HasNewPeak =
                        peaks
                        |> List.exists (fun (one, isNew) -> isNew && isHigher (fun a b -> a.Value > b.Value + tie) one)
                    Excess =
                        List.max [
                            0.0
                            for own in Option.toList top do
                                for one in found |> List.filter (isHigher (Trial.isAbove tie)) do
                                    one.Value - own.Value
                        ]
                }
                |> Option.filter (fun _ -> not peaks.IsEmpty)
        }

    /// A design with the worst y of a higher one, if that is worse than its own. None otherwise. A search that has
    /// missed a peak makes its design look better than any other.
    let raised (problem: GlobalProblem) (higher: Design) (design: Design) : Ask<Design option> =
        let y = higher.Worst.Reply
        let isKnown = design.Peaks |> List.exists (_.Reply >> isSamePlace problem y)
        judged problem design.Choice (if isKnown || higher.Worst.Value <= design.Worst.Value then [||] else [| y |])
        |> Ask.map (
            List.tryFind (fun one -> one.Value > design.Worst.Value + design.Tie)
            >> Option.map (fun one -> { design with Peaks = one :: design.Peaks })
        )

    /// Some of the points of a design and of its limits, as cases. Each limit's first comes before any limit's second.
    let cases (chosen: Design -> Trial list) (design: Design) : Case list =
        (0, design) :: design.Limits
        |> List.collect (fun (harms, own) ->
            chosen own |> List.mapi (fun k one -> k, { Harms = harms; At = one.Reply }))
        |> List.sortBy fst
        |> List.map snd

    /// How much higher than its worst case, as measured, a design's true one may be.
    let doubt (design: Design) : float =
        let excess (one: Trial) =
            let rises = Sample.finite (Trial.rises design.Worst one)
            Probes.meanOfFinite rises + Sample.significant * Sample.standardError rises
        design.Tie + (design.Peaks @ design.Given |> List.map excess |> List.max)
