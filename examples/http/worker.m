function worker(url, name)
% A worker for MATLAB and GNU Octave. It calls curl, since Octave's webwrite cannot send JSON.
% Usage: worker('http://localhost:8000', 'rosenbrock'). If the server needs a token, set OEMDE_TOKEN.
sessions = [url '/v1/sessions'];
session = [sessions '/' sprintf('%%%02X', unicode2native(name, 'UTF-8'))];
range = struct('min', -2, 'max', 2);
post(sessions, jsonencode(struct('name', name, 'max_evaluations', 100, 'parameters', struct('x', range, 'y', range))));
while true
    [~, unique] = fileparts(tempname); % not from rand, which starts alike in every MATLAB
    answer = post([session '/ask'], jsonencode(struct('wait_seconds', 30, 'request_id', [unique datestr(now, 30)])));
    if ~isempty(answer.candidates)
        try
            % Octave's jsonencode would write a value below 1e-15 as 0.
            value = simulate(answer.candidates.params);
            result = sprintf('"value": %.17g', value);
            if ~isfinite(value), result = '"value": null'; end
        catch problem
            result = ['"failure": ' jsonencode(problem.message)];
        end
        post([session '/tell'], ['{"id": "' answer.candidates.id '", ' result '}']);
    elseif strcmp(answer.state, 'finished')
        break
    end
end
status = post(session, '{}');
fprintf('best %g at %g %g\n', status.best.value, status.best.x);
end

% Put your simulation here. An error makes a failed evaluation.
function value = simulate(p)
value = (1 - p.x)^2 + 100 * (p.y - p.x^2)^2;
end

% Every call is safe to send again unchanged, which rides out a restart of the server.
function answer = post(url, json)
% The request goes to curl in a private file, so no shell reads it and no process list shows the token.
quoted = @(text) ['"' strrep(strrep(text, '\', '\\'), '"', '\"') '"'];
file = tempname;
remove = onCleanup(@() delete(file));
if isunix && system(['umask 077; : > ' file]), error('cannot write %s', file); end
out = fopen(file, 'w', 'n', 'UTF-8');
fprintf(out, 'url = %s\ndata-raw = %s\nheader = "Content-Type: application/json"\n', quoted(url), quoted(json));
fprintf(out, 'header = %s\nwrite-out = "%%{http_code}"\n', quoted(['Authorization: Bearer ' getenv('OEMDE_TOKEN')]));
fclose(out);
for attempt = 1:60
    [failed, reply] = system(['curl --silent --show-error --max-time 90 --config "' file '"']);
    if ~failed && strcmp(reply(end - 2:end), '200')
        answer = jsondecode(reply(1:end - 3));
        return
    elseif ~failed && ~any(strcmp(reply(end - 2:end), {'408', '429', '503'}))
        break
    end
    pause(1);
end
error('%s: %s', url, reply);
end
