/// Auto's loop: a search steps until it stops, and the referee then ends the run or sends it back, to that search or
/// through the plan to another.
[<RequireQualifiedAccess>]
module internal Zbo.Core.Loop

[<Literal>]
let private MostFruitless = 3

[<Literal>]
let private MostSetbacks = 8

let private refuted (context: Context) (from: Candidate) (witness: Witness) (course: Course) : Ask<Course option> =
    let value = from.Described.Answer.UpperValue
    // Polls can go on finding a few tolerances where the search cannot follow, as beside a wall.
    let hasGained = witness.IsBetterPair && value < course.RefutedAt - Tolerance.BySolves * from.Fall
    let counted = {
        course with
            Fruitless = course.Fruitless + (if hasGained then 0 else 1)
            RefutedAt = if witness.IsBetterPair then value else infinity
    }
    let resumed (course: Course) =
        Search.resume (Course.informed course context) witness course.Search
        |> Attempt.bind (Course.watched context (Some >> Done) course)
    match witness with
    | Noisier(upper, lower, isSolverRandom) ->
        let raised (declared: Noise) (found: Noise) =
            if found.IsSeeded || found.IsFresh then found else declared
        let told = {
            counted with
                Declared =
                    raised (fst course.Declared) upper,
                    raised
                        (snd course.Declared)
                        (if isSolverRandom && course.Search.IsStarting then Noise.Seeded else lower)
        }
        if course.Search.IsModelling && course.Inside.IsSome then
            Done(Some(Course.handedTo told (Starting course.Opened)))
        elif OwnSolver.isGiven context then
            Plan.next
                (Course.informed told context)
                [ Noisy ]
                { from with IsSolverRandom = isSolverRandom }
                course.Search
            |> Ask.bind (Option.fold (fun _ -> Course.handedTo told >> Some >> Done) (resumed told))
        else
            resumed told
    | TooFewScenarios -> resumed course
    | Elsewhere pair -> Course.restarted context course pair
    | Violated _ when (Course.ignored course).IsSome -> Course.bound context course
    | _ -> resumed counted

/// Ends the run on a report, unless that is of an infeasible answer and the whole box has a better start.
let private ended (context: Context) (course: Course) (evidence: Evidence) (report: Report) : Ask<Course option> =
    let answer, rivals = report.Assessed.Answer, [ for _, y in course.Restarts -> Case.OfCost y ]
    let final () =
        Fallback.apply (Context.part -1 context) (course.Restarts @ [ course.Origin ]) evidence report
        |> Ask.map (fun last -> Some { course with FinalReport = Some { last with Found.Rivals = rivals } })
    if report.Reason.IsInfeasible && context.Role.IsWhole && course.Restarts.Length < MostFruitless then
        Restoration.search context (answer.X, answer.Y)
        |> Attempt.bind (Course.restarted context course)
        |> Ask.bind (fun next -> if next.IsSome then Done next else final ())
    else
        final ()

let private judged (context: Context) (claim: Claim) (course: Course) : Ask<Course option> =
    let own, mayRefute = Course.candidate context course, course.Fruitless < MostFruitless
    let moves = Search.moves (Context.part 0 context) claim course.Search
    let allowed =
        if (Course.ignored course).IsSome then
            Slack.confined context own.BasePoint moves
        else
            moves
    ask {
        let! polled, spent = Referee.poll (Context.part 1 context) claim allowed own |> Ask.counted
        let later = Context.after (float spent) context
        let unlessRefuted (evidence: Evidence) (goOn: unit -> Ask<Course option>) =
            match evidence.Witness with
            | Some witness when (if witness.IsElsewhere then course.Restarts.Length < MostFruitless else mayRefute) ->
                refuted (Context.part 2 later) own witness course
            | _ -> goOn ()
        let handOver (search: Search) =
            Done(
                Some(Course.handedTo { course with Inside = if search.IsModelling then None else course.Inside } search)
            )
        let conclude () =
            Referee.conclude (Context.part 4 later) polled
            |> Ask.counted
            |> Ask.bind (fun ((evidence, report), more) ->
                unlessRefuted evidence (fun () ->
                    ended (Context.part 5 later |> Context.after (float more)) course evidence report))
        return!
            unlessRefuted polled (fun () ->
                Plan.next (Context.part 3 later) polled.Claimed.Obstacles own course.Search
                |> Ask.bind (Option.map handOver >> Option.defaultWith conclude))
    }

let private advance (context: Context) (course: Course) : Ask<Course option> =
    // The solver's first answer is all that was asked for, or all that can be had.
    let isAnswered =
        OwnSolver.isGiven context
        && (context.Aim.IsResponse || (Problem.isHeld context.Task && not context.Layout.HasLowerCost))
    match course.Search with
    | Starting first when not isAnswered ->
        Plan.first context course.Inside.IsSome first
        |> Attempt.bind (Course.watched context (Some >> Done) course)
    // A run that will end on its budget must learn of a better y while it can still go on from there.
    | search when context.Spent > context.Left && course.IsChallengeDue && not search.IsStarting ->
        let next = { course with IsChallengeDue = false }
        Referee.challenge context (Course.candidate context course)
        |> Ask.bind (function
            | Some(Elsewhere pair) -> Course.restarted context next pair
            | _ -> Done(Some next))
    | search ->
        attempt {
            match! Search.advance context search |> Attempt.counted with
            | Going next, _ -> return! Course.watched context (Some >> Done) course next
            | Stopped(next, claim), spent ->
                return!
                    Course.watched context (judged (Context.part -3 context |> Context.after spent) claim) course next
        }

/// One iteration. After too many in a row that failed evaluations have cut short, the run ends where it stands.
let iterate (given: Context) (course: Course) : Ask<Course> =
    let context = Course.informed course given
    ask {
        match! advance context course with
        | Some next -> return { next with Setbacks = 0 }
        | None when course.Setbacks < MostSetbacks -> return { course with Setbacks = course.Setbacks + 1 }
        | None ->
            let claim = Claim.stuck [ (if course.Search.IsStarting then Unstarted else Failures) ]
            let! _, report =
                Referee.conclude (Context.part -4 context) (Polls.skipped claim (Course.candidate context course))
            return { course with FinalReport = Some report }
    }
