/// A round of the surrogate search: one batch of calls, or the end of its turn.
[<RequireQualifiedAccess>]
module internal Zbo.Core.SurrogateRound

open Zbo.Core.SurrogateConstants

/// Under noise the lowest value is the luckiest, so the answer is the visit whose modelled cost is lowest.
let private denoised (state: Surrogate) : Surrogate =
    let shared, chart = state.Shared, Surrogate.chart state
    let centre, observations = chart.SiteOf shared.Incumbent.Choice, Chart.observations chart shared.Tried
    let explorer = Explorer.fitted true centre observations state.Explorer
    match Explorer.models centre observations explorer with
    | Some(posterior, toCost), constraints ->
        let predict = posterior [||]
        let judged (visit: Trial) =
            let site = chart.SiteOf visit.Choice
            let struct (mean, deviation) = predict site
            let breach = constraints |> Option.fold (fun _ own -> Acquisition.breach chart (own.Excesses site)) 0.0
            (breach, mean + deviation), { visit with Readings = Array.updateAt 0 (toCost mean) visit.Readings }
        let (breach, _), best = shared.Tried.Trials |> List.map judged |> List.minBy fst
        let answered = { shared with Incumbent = best; Admissible = if breach = 0.0 then Some best else None }
        { state with Shared = answered; Explorer = explorer }
    | None, _ -> state

/// Takes in the values of a batch, and moves the trust region by them.
let private told (context: Context) (choices: float[][]) (found: Trial option[]) (state: Surrogate) : Surrogate =
    let shared, trials, centre = state.Shared, Array.choose id found, Surrogate.centre state
    let recorded, merit, reseeds =
        Sampled.record trials shared, Sampled.merit shared, Surrogate.reseeds context shared
    let lowest = Array.minBy merit (Array.append [| centre |] trials)
    let gain, failed = merit centre - merit lowest, History.failures choices found @ shared.Tried.Failed
    let isLevel = trials.Length > 0 && trials |> Array.forall (fun one -> one.Readings = centre.Readings)
    let isEncouraging =
        (isLevel && state.Explorer.Radius < WidestPlateau)
        || gain > Noticeable * (shared.Top - shared.Incumbent.Value)
    let isAway = merit lowest > merit recorded.Incumbent || (reseeds && state.Away.IsSome)
    {
        state with
            Shared = { recorded with Tried.Failed = List.truncate History.Capacity failed }
            Away = (if isAway then Some lowest else None)
            Barren =
                (if gain > state.Worth || state.Explorer.Proposed = 0 then
                     0
                 else
                     state.Barren + choices.Length)
            Explorer = Explorer.told (Surrogate.chart state) choices.Length isEncouraging state.Explorer
    }
    |> if reseeds then denoised else id

let private explore (context: Context) (state: Surrogate) : Ask<Surrogate> =
    let shared, centre = state.Shared, (Surrogate.centre state).Choice
    let count = max 1 (int (min (float context.Layout.BatchSize) (Sampled.calls context shared)))
    let proposed, explorer =
        state.Explorer
        |> Explorer.next
            (Surrogate.chart state, Surrogate.isNoisy state)
            (centre, shared.Tried)
            (fun site -> state.Away.IsSome && Surrogate.isSettled state site)
            (count, Key.child 0 context.Key)
    // A box that rounding leaves only a few points has none untried, and the run must still reach its limit.
    let choices = if proposed.Length = 0 then [| centre |] else proposed
    let visit (k: int) (x: float[]) =
        let own = [| Key.seed (Key.child (1 + k) context.Key) |]
        Sampled.at (if Surrogate.reseeds context shared then Sampled.onScenarios own shared else shared) x
    Ask.all (Array.mapi visit choices)
    |> Ask.map (fun found -> told context choices found { state with Explorer = explorer })

/// One iteration. Where calls are many or ψ has looked smooth, a turn is brief. Otherwise the search goes on until the
/// calls run out, and only a new best point at which ψ is smooth goes to the interpolation.
let run (context: Context) (state: Surrogate) : Ask<Progress<Surrogate> option> =
    let shared, round = state.Shared, state.Shared.Space.Split + BriefTurn
    // The interpolation's last check takes two calls for each variable.
    let isRugged =
        shared.Turn.IsRugged
        || context.Exploration.IsToTheEnd
        || Sampled.calls context shared < 2.0 * float round
    let isBrief = context.Exploration.IsBriefly || (shared.HasSlopes && not isRugged)
    let handedBack (own: Surrogate) =
        Stopped(own, Claim.stuck [ Unpolished ])
    if Scales.hasRunOff context.Task shared.Incumbent.Choice then
        Done(Stopped(state, Claim.stuck [ Runaway ]))
    elif
        not (Explorer.isShrunk state.Explorer || (isBrief && state.Barren >= round))
        || (History.isBlind shared.Tried && not context.Exploration.IsBriefly)
    then
        explore context state |> Ask.map Going
    elif isBrief then
        Done(handedBack state)
    elif
        Surrogate.hasGained state
        && Surrogate.canInterpolate context shared
        && not (Surrogate.reseeds context shared)
    then
        SmoothTest.run Poll.Middle context.Key shared
        |> Ask.map (fun (tested, isSmooth) ->
            let next = { state with Shared = tested }
            if isSmooth then handedBack next else Going(Surrogate.reopened next))
    else
        Done(Going(Surrogate.reopened state))
    |> Ask.map Some

/// The search as the referee sees it. The interpolation's multipliers hold only where it left off.
let candidate (context: Context) (state: Surrogate) : Candidate =
    let own = SampledCandidate.candidate context state.Shared
    let hints (level: Level) =
        if state.HasMoved || Surrogate.hasGained state then
            { own.Hints level with Multipliers = None }
        else
            own.Hints level
    {
        own with
            Described = {
                own.Described with
                    Strategy = "surrogate"
                    Parameters = [ "TrustRadius", state.Explorer.Radius * Sample.medianOr 0.0 state.Widths ]
            }
            Hints = hints
    }
