namespace Zbo.Core

/// A run as the caller has stated it. `Create` makes its scheme for any start, with what is known of ψ from before.
[<NoEquality; NoComparison>]
type internal Launch = {
    Create: Problem * Recalled list -> Scheme<obj>
    Given: Problem
    Kinds: Variables
    /// Whether x is sought, so that the run may start elsewhere.
    IsSearch: bool
}

/// Opening a run: checking what is to be reused, and choosing the start.
[<RequireQualifiedAccess>]
module internal Launch =
    let private changed: Notice =
        Notice(
            "reuse-changed",
            "The model no longer gives the replies that were to be reused, so the run has used none of them."
        )

    /// Opens at the best earlier pair, at the stated start, or where the follower has no answer at those, anywhere.
    let private anywhere
        (launch: Launch)
        (stated: Scheme<obj>)
        (earlier: Recalled list)
        (best: Pair option)
        : Ask<(Scheme<obj> * FirstReplies) option> =
        let problem = launch.Given
        let create (x: float[]) (ruledOut: float[] list) =
            let y = best |> Option.filter (fst >> (=) x) |> Option.fold (fun _ -> snd) problem.StartY
            match earlier @ [ for own in ruledOut -> { Where = own; Read = [||]; IsMeasured = false } ] with
            | [] -> stated
            | known -> launch.Create({ problem with StartX = x; StartY = y }, known)
        seq {
            yield! Option.toList (Option.map fst best)
            problem.StartX
            if launch.IsSearch && problem.StartX.Length <= Layout.MostVariables then
                yield!
                    Admissible.anywhere
                        (Variables.leaders problem launch.Kinds)
                        problem.XRegion
                        Outset.Tries
                        (Key.child -2 stated.RunKey)
        }
        |> Outset.anywhere create

    let private noting
        (change: Findings -> Findings)
        (scheme: Scheme<obj>, replies: FirstReplies)
        : Scheme<obj> * FirstReplies =
        let appraise (occasion: Occasion) (allowed: int * int) =
            scheme.Appraise occasion allowed
            >> Ask.map (fun report -> { report with Found = change report.Found })
        { scheme with Appraise = appraise }, replies

    /// An opening, and the run that follows it, with no call in a record paid for again.
    let private recalling
        (launch: Launch, layout: Layout)
        (calls: Call[])
        (opening: Ask<(Scheme<obj> * FirstReplies) option>)
        : Ask<(Scheme<obj> * FirstReplies) option> =
        let isOnce =
            Variables.hasIntegers launch.Kinds && not (Array.exists _.Takes.IsReal launch.Kinds.Leaders)
        let recall, answer = Recall.create (launch.Given, layout) isOnce calls
        Ask.through answer recall opening
        |> Ask.map (fun (found, left) ->
            found |> Option.map (fun (scheme, replies) -> Recall.scheme (left, answer) scheme, replies))

    /// Opens on calls and plans that have passed their check. With a solver the stated start competes with them.
    let private reusing
        (launch: Launch)
        (stated: Scheme<obj>)
        (isAllowed: float[] -> bool, nearestY: float[] -> float[])
        (reuse: Reuse)
        : Ask<(Scheme<obj> * FirstReplies) option> =
        let given, start = (launch.Given, stated.Layout), launch.Given.StartX
        let all = Reuse.outcomes given reuse
        let isNew =
            launch.IsSearch
            && Layout.hasSolver stated.Layout
            && all |> List.forall (fun one -> one.Summary.Where <> start)
        ask {
            let! atStart = if isNew then ReuseCheck.valued stated start 0 else Done None
            let known =
                [ for read in Option.toList atStart -> Reuse.outcome true (start, launch.Given.StartY) [| read |] ]
                @ all
            let ranked = Reuse.ranked stated.Layout known
            let best =
                ranked
                |> List.tryFind (fun one -> launch.IsSearch && isAllowed one.Summary.Where)
                |> Option.map (fun one -> one.Summary.Where, nearestY one.AtY)
            // The first show how far ψ has fallen, and the best what lies around the answer.
            let earlier =
                List.truncate History.Capacity known @ List.truncate History.Capacity ranked |> List.map _.Summary
            return!
                anywhere launch stated (List.distinctBy _.Where earlier) best
                |> recalling (launch, stated.Layout) reuse.Recorded
        }

    /// Starts a run under the gate.
    let start (budget: int64) (reuse: Reuse) (launch: Launch) : Run<obj> =
        let problem, stated = launch.Given, launch.Create(launch.Given, [])
        let afresh =
            lazy
                (anywhere launch stated [] None
                 |> (if Layout.hasSolver stated.Layout && problem.LowerNoise.IsExact then
                         recalling (launch, stated.Layout) [||]
                     else
                         id))
        let opening =
            if Reuse.count reuse = 0 then
                afresh.Value
            else
                let variables = Variables.leaders problem launch.Kinds
                let usable = Reuse.taken (problem, stated.Layout) (Variable.canonical variables) reuse
                let isAllowed (x: float[]) =
                    Array.map2 Variable.nearest variables x = x && Region.contains problem.XRegion x
                let allowed = isAllowed, Array.map2 Variable.nearest (Variables.followers problem launch.Kinds)
                ReuseCheck.hasChanged stated allowed usable
                |> Ask.bind (function
                    | true ->
                        afresh.Value
                        |> Attempt.map (noting (fun found -> { found with Notices = found.Notices @ [ changed ] }))
                    | false ->
                        reusing launch stated allowed usable
                        |> Attempt.map (noting (fun found -> { found with Reused = Reuse.count usable })))
        Gate.launchBy opening budget stated
