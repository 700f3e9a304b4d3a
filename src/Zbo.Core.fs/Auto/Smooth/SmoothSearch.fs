/// One iteration of Auto without noise: differentiate, step, and raise the care or check when no step helps.
[<RequireQualifiedAccess>]
module internal Zbo.Core.SmoothSearch

/// A trial costs a solve of the follower, so a second one must promise this share of the first one's gain.
[<Literal>]
let private Worth = 0.7

let private withCare (context: Context) (care: Care) (state: QuasiNewton) : Ask<QuasiNewton> =
    ask {
        let! tested =
            if care.IsPrecise then
                Verification.retest context.Task (Key.child 1 context.Key) state
            else
                Done state
        let raised = { tested with Care = care; Successes = 0 }
        return! if raised.Standing.IsSearching then QuasiNewton.resolve raised else Done raised
    }

let private finish (context: Context) (stop: Stop) (isSound: bool) (state: QuasiNewton) : Ask<QuasiNewton> =
    ask {
        let! warnings = Verification.diagnose context.Left state
        let all =
            if isSound || not warnings.IsEmpty || state.Reply.IsClean && stop.IsStalled then
                warnings
            else
                [ Warning.FailuresNearby ]
        return { state with Standing = Ended stop; Warnings = all }
    }

let private isBlurred (state: QuasiNewton) : bool =
    QuasiNewton.blur state > max (1e-5 * state.Leader.Gained) (1e-8 * state.Frame.UpperTexture.Swing)

let private conclude
    (context: Context)
    (found: Sensitivity)
    (outer: float[][] option)
    (proposal: Proposal)
    (state: QuasiNewton)
    : Ask<QuasiNewton> =
    let reprieved (next: QuasiNewton) =
        if state.Reprieves > 0 then
            Done { next with Reprieves = state.Reprieves - 1 }
        else
            finish context Stop.Stalled true next
    match
        if outer.IsNone && state.Reprieves > 3 then
            Verification.stretch found proposal state
        else
            None
    with
    | Some stretched -> reprieved stretched
    | None when isBlurred state -> Done { state with Standing = NoiseLimited }
    | None ->
        ask {
            match! Verification.poll context.Task outer proposal (Key.child 2 context.Key) state with
            | Some lower -> return! reprieved lower
            | None ->
                let isSettled =
                    state.Reply.Excess
                    <= max
                        (1e-8 * state.Frame.LowerTexture.Swing)
                        (100.0 * Frame.floor state.Frame Lower state.Reply.ProbedValue)
                return!
                    finish
                        context
                        (if found.IsSound && isSettled then Stop.Converged else Stop.Stalled)
                        found.IsSound
                        state
        }

/// No step helped: measure more carefully, then forget the leader's model, and only then give up.
let private recover (context: Context) (isSound: bool) (state: QuasiNewton) : Ask<QuasiNewton> =
    match state.Care with
    | Quick -> withCare context Careful state
    | Careful -> withCare context Precise state
    | Precise when isBlurred state -> Done { state with Standing = NoiseLimited }
    | Precise when state.Leader.Outer.IsSome && state.Reprieves > 0 ->
        let forgotten = { state.Leader with Outer = None; Stride = None; Trust = min 0.1 state.Leader.Trust }
        Done { state with Leader = forgotten; Reprieves = state.Reprieves - 1 }
    | Precise -> finish context Stop.Stalled isSound state

let private advance (context: Context) (measured: QuasiNewton, found: Sensitivity) : Ask<QuasiNewton> =
    let propose (state: QuasiNewton) =
        Leader.propose context.Task state.Frame state.At found.Hypergradient state.Leader
    let isQuiet (state: QuasiNewton) (proposal: Proposal) =
        Leader.isNegligible
            state.Frame
            context.Tolerance
            (QuasiNewton.value state, QuasiNewton.blur state)
            proposal
            state.Leader
    let first, cost = propose measured, QuasiNewton.modelCost measured
    // A model is bought once going without it has cost as much, and for the final check if it at most doubles the run.
    let isDue = measured.SpentSinceModel >= 1.5 * cost + 100.0
    let isChecking = measured.Care.IsPrecise && isQuiet measured first && cost <= max 300.0 measured.Spent
    ask {
        let! state, outer =
            if (isDue || isChecking) && 2.0 * cost < context.Left then
                QuasiNewton.survey measured
            else
                Done(measured, None)
        let proposal = if outer.IsSome then propose state else first
        if isQuiet state proposal then
            return!
                if state.Care.IsPrecise then
                    conclude context found outer proposal state
                else
                    withCare context Precise state
        else
            let start = state.At, QuasiNewton.value state, found.Hypergradient
            match!
                Leader.search
                    context.Task
                    state.Frame
                    start
                    (QuasiNewton.blur state, Worth)
                    proposal
                    (QuasiNewton.attempt state)
                    state.Leader
            with
            | Some(x, reached, leader) ->
                return QuasiNewton.moveTo context.Task x reached { state with Leader = leader }
            | None when state.Care.IsPrecise && proposal.Gain <= context.Tolerance * state.Leader.Gained ->
                return! conclude context found outer proposal state
            | None -> return! recover context found.IsSound state
    }

let step (context: Context) (state: QuasiNewton) : Ask<QuasiNewton> =
    ask {
        let! next, spent =
            QuasiNewton.differentiate (Key.child 0 context.Key) state
            |> Ask.bind (function
                | Some measured -> advance context measured
                | None -> recover context false state)
            |> Ask.counted
        return {
            next with
                Spent = next.Spent + float spent
                SpentSinceModel = next.SpentSinceModel + float spent
        }
    }

/// Solves the follower's problem as closely as the values allow, and differentiates there if asked to.
let inspect (context: Context) (withGradient: bool) (state: QuasiNewton) : Ask<QuasiNewton> =
    ask {
        let! precise = QuasiNewton.resolve { state with Care = Precise } |> Ask.bind QuasiNewton.resolve
        let! measured = if withGradient then QuasiNewton.differentiate context.Key precise else Done None
        let isSound =
            precise.Reply.IsClean
            && (not withGradient || measured |> Option.exists (fun (_, found) -> found.IsSound))
        let final = measured |> Option.fold (fun _ (learnt, _) -> learnt) precise
        return! finish context (if isSound then Stop.Converged else Stop.Stalled) isSound final
    }
